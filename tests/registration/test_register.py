"""`register` from end to end, on the phantom and on real scans."""

import threading

import numpy as np
import pytest

import regviewer as rv
from regviewer.images.phantom import head_phantom, moved, moved_and_warped, phantom_pair, true_errors
from regviewer.parallel import set_threads, thread_count
from regviewer.transforms.linear import Linear, rotation
from regviewer.transforms.resample import jacobian_determinant

TURN = rotation([0.1, -0.15, 0.2])
FAMILIES = {
    "translation": np.eye(3),
    "rigid": TURN,
    "similarity": 1.1 * TURN,
    "rigid-scale": TURN @ np.diag([1.1, 0.95, 1.0]),
    "affine": TURN @ [[1.08, 0.06, 0], [0, 0.95, -0.05], [0.03, 0, 1]],
}


@pytest.fixture(scope="module")
def small():
    return head_phantom("MR", 56), head_phantom("MR", 56, moved_and_warped)


@pytest.mark.parametrize("model", FAMILIES)
def test_a_linear_model_recovers_a_motion_of_its_family(model):
    truth = Linear.about((0, 0, 0), FAMILIES[model], (5, -4, 3))
    found = rv.register(*phantom_pair(72, truth.inverse().map), model=model).transform
    assert true_errors(found.map, truth.inverse().map).mean() < 0.8


@pytest.mark.parametrize(("modality", "measure", "limit_mm"), [("MR", "lncc", 0.8), ("CT", "mi", 1.8)])
def test_the_deformable_preset_suits_the_pair_and_never_folds(modality, measure, limit_mm):
    fixed = head_phantom(modality, 96)
    result = rv.register(fixed, head_phantom("MR", 96, moved_and_warped), "deformable")
    assert result.plan.stages[-1].measure.name == measure
    assert true_errors(result.transform.map).mean() < limit_mm
    assert jacobian_determinant(result.transform, fixed.grid).min() > 0


def test_one_thread_and_two_give_the_same_bits(small):
    before, found = thread_count(), []
    try:
        for count in 1, 2:
            set_threads(count)
            found.append(rv.register(*small, "deformable").transform.map(small[0].grid.points()))
    finally:
        set_threads(before)
    assert np.array_equal(*found)


def test_progress_runs_forward_and_a_stop_keeps_what_was_reached(small):
    cancel, seen = threading.Event(), []

    def watch(progress):
        seen.append(progress)
        if progress.stage == 1 and progress.iteration == 3:
            cancel.set()

    result = rv.register(*small, "deformable", on_progress=watch, cancel=cancel)
    points, fractions = small[0].grid.corners, [each.fraction for each in seen]
    assert result.stopped and seen[-1].iteration == 3 and fractions == sorted(fractions)
    np.testing.assert_array_equal(result.transform.map(points), seen[-1].transform.map(points))


def test_a_mask_says_which_of_two_motions_counts():
    fixed, moving = head_phantom("MR", 64), head_phantom("MR", 64, moved)
    upper = np.zeros(fixed.grid.shape, bool)
    upper[34:] = True
    torn = moving.with_voxels(np.where(np.roll(upper, -4, 0) | upper, moving.voxels, fixed.voxels))
    found = rv.register(fixed, torn, fixed_mask=fixed.with_voxels(upper)).transform
    assert true_errors(found.map, moved).mean() < 1


def test_landmarks_draw_a_run_towards_themselves(small):
    fixed, point = small[0], np.array([[20.0, 10, 5]])
    options = {"initial": Linear(np.eye(4)), "landmarks": (point, point + np.array([6, 0, 0]))}
    found = rv.register(fixed, fixed, "deformable", **options).transform
    assert (found.map(point) - point)[0, 0] > 3


def test_the_inputs_are_not_changed(small):
    before = [image.voxels.copy() for image in small]
    rv.register(*small)
    assert all(np.array_equal(image.voxels, copy) for image, copy in zip(small, before, strict=True))


@pytest.mark.parametrize(
    ("files", "preset", "limit_mm"),
    [
        (("simulated/t1", "simulated/t2-moved", "simulated/points", "simulated/t2-moved"), "rigid", 0.15),
        (("heads/a-t2", "heads/a-ct") * 2, "rigid", 0.6),
        (("liver/18-exhale", "liver/18-a") * 2, "deformable", 2.0),
    ],
)
def test_real_scans_end_near_their_landmarks(data, files, preset, limit_mm):
    found = rv.register(*(rv.load(data / f"{name}.nii.gz") for name in files[:2]), preset).transform
    fixed, moving = (np.loadtxt(data / f"{name}.csv", delimiter=",", skiprows=1) for name in files[2:])
    assert np.linalg.norm(found.map(fixed) - moving, axis=1).mean() < limit_mm


def test_a_cropped_mr_is_not_lost_in_a_pet_with_one_hot_spot(data):
    mr, pet = (rv.load(data / f"dicom/sts002-{name}-rtstruct") for name in ("mr", "pet"))
    found = rv.register(mr, pet).transform.map(mr.grid.centre)
    assert np.linalg.norm(found - mr.grid.centre) < 2 * pet.grid.spacing_mm.max()
