"""Motion correction and groups. SimpleITK or the phantom's formula makes every movement."""

from xml.etree import ElementTree

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import regviewer as rv
from regviewer.cohorts import motion
from regviewer.files.dispatch import load_frames
from regviewer.images.phantom import CENTRE, head_phantom

MOVES = np.array([[0, 0, 0, 0, 0, 0], [1.3, -2.1, 0.7, 2, -1, 0.5], [-3, 0.4, -1.6, -0.6, 1.8, -2.7]])


def head(move, size=56):
    """The phantom, drawn after a turn about its centre and a shift."""
    turn = Rotation.from_rotvec(move[3:], degrees=True)
    return head_phantom(
        "MR", size, lambda points: turn.apply(points - CENTRE - move[:3], inverse=True) + CENTRE
    )


def largest_errors(rows, truth):
    """In mm and in degrees."""
    found = np.array([[float(row[key]) for key in motion.PARAMETERS] for row in rows])
    return np.linalg.norm((found - truth).reshape(-1, 2, 3), axis=2).max(axis=0)


def misfit(image, wanted):
    return np.abs(image.voxels.astype(float) - wanted.voxels).mean()


@pytest.fixture(scope="module")
def frames():
    return [head(move) for move in MOVES]


def test_known_motion_is_recovered_plotted_and_removed(frames, command, records, tmp_path):
    rv.save([frames[1], frames[0], frames[2]], tmp_path / "series.nii")
    assert command("motion", tmp_path / "series.nii", "-o", tmp_path, "--reference", 1)[0] == 0
    assert np.all(largest_errors(records(tmp_path / "motion.csv"), MOVES[[1, 0, 2]]) < 0.2)
    assert misfit(load_frames(tmp_path / "corrected.nii.gz")[2], frames[0]) < 0.7 * misfit(
        frames[2], frames[0]
    )
    assert "Turn (degrees)" in "".join(ElementTree.parse(tmp_path / "motion.svg").getroot().itertext())


def test_known_motion_is_recovered_in_a_real_series_of_thick_slices(data, command, records, tmp_path):
    series, moved = sitk.ReadImage(data / "heads/c-perfusion-4d.nii.gz"), []
    truth = np.random.default_rng(0).uniform(-3, 3, (10, 6)) * (np.arange(10) > 0)[:, None]
    for number, move in enumerate(truth):
        frame = series[..., number]
        centre = frame.TransformContinuousIndexToPhysicalPoint((np.array(frame.GetSize()) - 1) / 2)
        turn = Rotation.from_rotvec(move[3:], degrees=True).as_matrix().ravel()
        back = sitk.AffineTransform(turn, move[:3], centre).GetInverse()
        moved.append(sitk.Resample(frame, back, sitk.sitkBSpline, 0, sitk.sitkFloat32))
    sitk.WriteImage(sitk.JoinSeries(moved), tmp_path / "series.nii")
    assert command("motion", tmp_path / "series.nii", "-o", tmp_path)[0] == 0
    errors = largest_errors(records(tmp_path / "motion.csv"), truth)
    print("largest errors: {:.2f} mm, {:.2f}°".format(*errors))
    assert np.all(errors < 0.2)


def test_a_blank_frame_is_named_and_left_as_it_is(frames, command, records, tmp_path):
    rv.save([frames[0], frames[0].with_voxels(0 * frames[0].voxels), frames[0]], tmp_path / "series.nii")
    status, said = command("motion", tmp_path / "series.nii", "-o", tmp_path)
    assert status == 0 and "Frame 1 was left as it is" in said
    assert [bool(row["shift_x_mm"]) for row in records(tmp_path / "motion.csv")] == [True, False, True]


@pytest.mark.parametrize(("count", "message"), [(1, "not a time series"), (2, "has no frame 2")])
def test_what_is_no_series_or_no_frame_is_refused(frames, command, tmp_path, count, message):
    rv.save(frames[:count], tmp_path / "series.nii")
    status, said = command("motion", tmp_path / "series.nii", "-o", tmp_path, "--reference", 2)
    assert status == 2 and message in said


def test_a_group_is_carried_onto_the_standard_in_one_resampling(
    frames, command, records, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    standard, resampled = frames[0], []
    far = [head(np.array(move)) for move in ([9, -5, 4, 3, 0, -6], [-6, 7, 0, -5, 4, 2])]
    for name, what in {"standard": standard, "a": far[0], "b": far[1], "a4": frames[1:], "b4": far}.items():
        rv.save(what, f"{name}.nii")
    monkeypatch.setattr(
        motion, "resample", lambda *given, **how: resampled.append(given[0]) or rv.resample(*given, **how)
    )
    subjects = ["--subject", "a.nii", "a4.nii", "--subject", "b.nii", "b4.nii", "--subject", "lost.nii"]
    status, said = command("group", "standard.nii", *subjects, "--preset", "rigid", "-o", "out")
    assert status == 1 and "Aligned 2 of 3" in said
    assert [row["status"] for row in records("out/summary.csv")] == ["ok", "ok", "failed"]
    assert sorted(each.info.path.name for each in resampled) == ["a4.nii"] * 2 + ["b4.nii"] * 2

    a, b, mean = (load_frames(f"out/{name}.nii.gz") for name in ("a/series", "b/series", "mean-series"))
    for image in *a, *b, rv.load("out/mean-anatomy.nii.gz"):
        assert image.grid.matches(standard.grid) and misfit(image, standard) < 0.4 * misfit(far[0], standard)
    inner = (slice(8, -8),) * 3
    assert np.allclose(mean[1].voxels[inner], (a[1].voxels + b[1].voxels)[inner] / 2, atol=0.01)
