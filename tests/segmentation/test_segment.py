import threading
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from regviewer.errors import Cancelled, RegViewerError
from regviewer.files.dispatch import load
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo, Label
from regviewer.segmentation import run
from regviewer.segmentation.result import mean_dice
from regviewer.segmentation.run import segment


def subject(shift=(0, 0), invert=False):
    """An oval with two unlike spots, in voxels of 2 × 0.5 × 0.5 mm, and its labels."""
    y, x = np.mgrid[-40:40, -40:40] - np.reshape(shift, (2, 1, 1))
    labels = np.select(
        [np.hypot(y + 10, x - 8) < 7, np.hypot(y - 12, x + 5) < 5, np.hypot(y, 1.3 * x) < 30], [700, 2, 1]
    )
    voxels = np.select([labels == 700, labels == 2, labels == 1], [20, 40, 90] if invert else [90, 70, 30])
    grid = Grid.axial((1, 80, 80), (2, 0.5, 0.5))
    return Image(voxels[None].astype(np.float32), grid), Image(labels[None].astype(np.float32), grid)


TARGET, TRUTH = subject()
ATLASES = [subject((4, -3)), subject((-5, 2), invert=True), subject((1, 6))]


@pytest.fixture(scope="module")
def result():
    return segment(TARGET, ATLASES, preset="rigid", labels={2: Label("Spot", (1, 2, 3))})


def test_atlases_of_two_modalities_label_the_target(result):
    assert np.mean(result.labels.voxels == TRUTH.voxels) > 0.998
    assert result.labels.grid.matches(TARGET.grid) and result.warnings == []


def test_structures_have_names_colours_and_volumes(result):
    oval, spot, _ = result.structures()
    assert (oval.name, spot.name, spot.colour) == ("Label 1", "Spot", (1, 2, 3))
    assert spot.volume_ml == pytest.approx(np.sum(TRUTH.voxels == 2) * 0.5 / 1000, rel=0.03)
    assert result.labels.info.labels[2] == Label("Spot", (1, 2, 3))


def test_dice_is_that_of_simpleitk_on_any_grid(result):
    reference = subject((2, 1))[1]
    overlap = sitk.LabelOverlapMeasuresImageFilter()
    overlap.Execute(
        *(sitk.GetImageFromArray(each.voxels.astype("u2")) for each in (reference, result.labels))
    )
    mirrored = Image(reference.voxels[..., ::-1], reference.grid.subgrid((1, 80, 80), (0, 0, 79), (1, 1, -1)))
    for each in result.structures(mirrored):
        assert each.dice == pytest.approx(overlap.GetDiceCoefficient(each.label))


def test_a_structure_that_the_atlases_lack_scores_zero(result):
    structures = result.structures(TRUTH.with_voxels(np.where(TRUTH.voxels == 2, 9, TRUTH.voxels)))
    assert {each.label: each.dice for each in structures if each.label in (2, 9)} == {2: None, 9: 0}
    assert mean_dice(structures) == pytest.approx(2 / 3, abs=0.01)


def test_another_fusion_does_not_register_again(result, monkeypatch):
    monkeypatch.setattr(run, "register", None)
    again = result.with_fusion("local", {"sigma": 1})
    assert again.fusion.sigma == 1 and np.mean(again.labels.voxels == TRUTH.voxels) > 0.99


def test_agreement_is_the_share_of_atlases():
    dissent = TRUTH.with_voxels(np.where(TRUTH.voxels == 2, 1, TRUTH.voxels))
    found = segment(TARGET, [(TARGET, TRUTH)] * 3 + [(TARGET, dissent)], preset="rigid", fusion="majority")
    assert np.array_equal(found.agreement.voxels, np.where(TRUTH.voxels == 2, 0.75, 1))


def test_names_come_from_the_label_maps_too():
    named = replace(TRUTH, info=ImageInfo(labels={1: Label("Oval")}))
    assert segment(TARGET, [(TARGET, named)], preset="rigid").structures()[0].name == "Oval"


@pytest.mark.parametrize(
    ("atlas", "reason"),
    [
        ((TARGET.with_voxels(0 * TARGET.voxels), TRUTH), "blank"),
        ((TARGET, TRUTH.with_voxels(TRUTH.voxels / 3)), "not a label map"),
        ((TARGET, TRUTH.with_voxels(0 * TRUTH.voxels)), "empty"),
        ((TARGET, Image(TRUTH.voxels, Grid.axial((1, 80, 80), 1, 500))), "none of its labels"),
        ((TARGET, subject((0, 35))[1]), "do not match the other atlases"),
    ],
)
def test_an_atlas_that_fails_is_named_and_left_out(result, atlas, reason):
    found = segment(TARGET, [ATLASES[0], atlas, *ATLASES[1:]], preset="rigid")
    (warning,) = found.warnings
    assert "Atlas number 2 was left out" in warning and reason in warning
    assert np.array_equal(found.labels.voxels, result.labels.voxels)


def test_two_atlases_that_disagree_give_a_warning():
    found = segment(TARGET, [(TARGET, TRUTH), (TARGET, subject((0, 35))[1])], preset="rigid")
    assert "agree little" in found.warnings[0]


@pytest.mark.parametrize(
    ("target", "atlases", "options", "message"),
    [
        (TARGET, [], {}, "at least one atlas"),
        (TARGET, [TARGET], {}, "atlas 1 must be a pair"),
        ("t1.nii", ATLASES, {}, "must be an image"),
        (TARGET.with_voxels(0 * TARGET.voxels), ATLASES, {}, "target image is blank"),
        (TARGET, ATLASES, {"fusion": "staple"}, "unknown fusion"),
        (TARGET, [(TARGET, TRUTH.with_voxels(-TRUTH.voxels))], {}, "no atlas could be used"),
    ],
)
def test_bad_input_is_refused(target, atlases, options, message):
    with pytest.raises(RegViewerError, match=message):
        segment(target, atlases, **options)


def test_progress_is_reported_for_each_atlas_and_a_run_can_be_stopped():
    heard, stop = [], threading.Event()
    segment(TARGET, ATLASES, preset="rigid", on_progress=lambda *news: heard.append(news))
    assert sorted(number for number, share in heard if share == 1) == [0, 1, 2] and len(heard) > 6
    with pytest.raises(Cancelled):
        segment(TARGET, ATLASES, on_progress=lambda *news: stop.set(), cancel=stop)


def test_the_default_fusion_beats_majority_on_real_slices(data):
    pairs = [
        tuple(load(data / f"brain-slices/{n}{end}.nii.gz") for end in ("", "-labels")) for n in range(1, 7)
    ]
    found = segment(pairs[0][0], pairs[1:])
    scores = [mean_dice(each.structures(pairs[0][1])) for each in (found, found.with_fusion("majority"))]
    assert scores[0] > scores[1] > 0.5
