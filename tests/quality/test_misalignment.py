import threading

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from regviewer.errors import Cancelled, RegViewerError
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.quality.matching import FLAT, match_blocks
from regviewer.quality.mending import faded, fix_here
from regviewer.quality.misalignment import map_misalignment
from regviewer.quality.overlay import Overlay
from regviewer.transforms.linear import IDENTITY, Linear
from regviewer.transforms.resample import jacobian_determinant

CENTRE = np.array([50.0, 60.0, 56.0])


def textured(shape=(56, 60, 64)):
    """Two modalities of one texture, which is blank from x = 90 mm on."""
    rng, grid = np.random.default_rng(0), Grid.axial(shape, 2)
    texture = gaussian_filter(rng.normal(size=shape), 1.5)
    texture /= texture.std()
    texture[..., 45:] = 0
    return [Image(each.astype(np.float32), grid) for each in (texture, -np.tanh(texture))]


def test_block_scores_are_the_correlations_that_a_plain_loop_gives():
    fixed, moving = np.random.default_rng(0).normal(size=(2, 12, 12, 12, 5)).astype(np.float32)
    matches = match_blocks(Overlay(Grid.axial((12, 12, 12)), fixed, moving), 4, 1)
    ours = fixed[4:8, 4:8, 4:8]
    for (a, b, c), score in zip(matches.shifts, matches.scores[13], strict=True):
        theirs = moving[4 + a : 8 + a, 4 + b : 8 + b, 4 + c : 8 + c]
        sizes = (np.sum(ours**2) / 64 + FLAT) * (np.sum(theirs**2) / 64 + FLAT)
        assert score == pytest.approx(np.sum(ours * theirs) / 64 / np.sqrt(sizes), abs=1e-5)


@pytest.mark.parametrize("length", [0, 3, 9])
def test_the_map_shows_a_shifts_length_and_unknown_where_nothing_is_to_see(length):
    found = map_misalignment(*textured(), Linear.shift([0, 0.6 * length, 0.8 * length]))
    assert found.at(CENTRE) == pytest.approx(length, abs=0.8)
    assert np.isnan(found.at([[112, 60, 56], [-50, 0, 0]])).all()
    assert bool(found.spots) == bool(length)


def test_unrelated_images_are_unknown_and_not_good():
    fixed, moving = textured()
    found = map_misalignment(fixed, moving.with_voxels(moving.voxels[::-1, ::-1]), IDENTITY)
    assert found.judged_share < 0.1


@pytest.mark.parametrize("slices", [56, 1])
def test_a_bump_is_the_first_spot_and_fix_here_removes_it_and_nothing_else(bump, slices):
    fixed, moving = textured((slices, 60, 64))
    centre = CENTRE * [1, 1, slices > 1]
    bumped = bump(centre, [3.6, -4.8, 0])
    spot = map_misalignment(fixed, moving, bumped).spots[0]
    assert np.linalg.norm(spot.point - centre) < 14
    assert spot.shift == pytest.approx([-3.6, 4.8, 0], abs=2)
    mended, points = fix_here(fixed, moving, bumped, spot.point, 45), fixed.grid.points()
    assert np.linalg.norm(mended.map(centre) - centre) < 1.5
    beyond = points[np.linalg.norm(points - spot.point, axis=1) > 46]
    assert np.abs(mended.map(beyond) - bumped.map(beyond)).max() < 0.02
    assert jacobian_determinant(mended, fixed.grid).min() > 0


def test_a_correction_too_large_for_its_radius_is_blended_in_without_folds():
    grid = Grid.axial((41, 41, 41), 1, -20)
    assert jacobian_determinant(faded(Linear.shift([15, 0, 0]), grid, np.zeros(3), 20), grid).min() > 0


@pytest.mark.parametrize(("point", "words"), [([500, 0, 0], "outside"), ([120, 60, 56], "no structure")])
def test_fix_here_refuses_a_place_with_nothing_to_go_by(point, words):
    with pytest.raises(RegViewerError, match=words):
        fix_here(*textured(), IDENTITY, point, 12)


def test_both_can_be_stopped():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled):
        map_misalignment(*textured(), IDENTITY, cancel=cancel)
    with pytest.raises(Cancelled):
        fix_here(*textured(), IDENTITY, CENTRE, cancel=cancel)


def test_images_that_share_only_faint_coarse_structure_are_judged_in_wider_neighbourhoods():
    rng = np.random.default_rng(1)
    fixed, moving = (
        each.with_voxels(
            gaussian_filter(textured()[0].voxels, 1) + 0.55 * rng.standard_normal(each.grid.shape, "f")
        )
        for each in textured()
    )
    moving = moving.with_voxels(-moving.voxels)
    assert map_misalignment(fixed, moving, Linear.shift([0, 6, 0])).at(CENTRE) == pytest.approx(6, abs=1.5)
