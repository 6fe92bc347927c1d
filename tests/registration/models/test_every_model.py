"""What holds for each of the papers' deformation models."""

import threading

import numpy as np
import pytest
import SimpleITK as sitk

import regviewer as rv
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.registration.presets import load_preset, preset_names
from regviewer.transforms.linear import Linear, rotation
from regviewer.transforms.resample import jacobian_determinant

MODELS = "pspline", "adaptive-pspline", "nurbs", "elastic", "fluid", "demons", "graph-cut", "curvature"
PAPERS = [
    name for name in preset_names() if name.split("-")[0] in ("pradhan", "kasiri", "khader", "yu", "mudi")
]
every_model = pytest.mark.parametrize("model", MODELS)


def coarse_to_fine(model):
    """After its search, a spline needs only one level on so small an image."""
    return {"model.search": False} if model in MODELS[:3] else {}


@every_model
def test_a_bump_in_a_plane_is_found_and_stays_in_it(model, flat, deform):
    seen = []
    result = deform(flat.fixed, flat.moving, model, on_progress=seen.append, settings=coarse_to_fine(model))
    assert flat.error(result.transform) < 0.2
    assert np.abs((result.transform.map(flat.points) - flat.points) @ flat.grid.normal).max() < 1e-3
    assert len({each.level for each in seen}) > 1 and len(result.curve) == len(seen)
    assert flat.error(seen[-1].transform) < 0.3
    assert np.all(np.diff([each.fraction for each in seen]) >= 0)


@every_model
def test_a_volume_is_aligned_after_a_turn_and_the_result_inverts_and_exports(model, solid, deform, tmp_path):
    turn = Linear.about(solid.grid.centre, rotation(np.array([0.9, 0.2, -1.4])), [30, 0, -12])
    moving = Image(solid.moving.voxels, Grid(solid.grid.shape, turn.matrix @ solid.grid.world_from_voxel))
    found = deform(solid.fixed, moving, model, initial=turn).transform
    assert solid.error(found, turn) < 0.4
    assert jacobian_determinant(found, solid.grid).min() > 0
    points = solid.points[::20]
    np.testing.assert_allclose(found.inverse().map(found.map(points)), points, atol=0.01)
    rv.save(found, tmp_path / "field.nii.gz")
    theirs = sitk.DisplacementFieldTransform(
        sitk.ReadImage(tmp_path / "field.nii.gz", sitk.sitkVectorFloat64)
    )
    np.testing.assert_allclose([theirs.TransformPoint(each) for each in points], found.map(points), atol=0.01)


@every_model
def test_another_modality_is_aligned(model, flat, deform):
    other = flat.moving.with_voxels(np.exp(-flat.moving.voxels))
    assert flat.error(deform(flat.fixed, other, model).transform) < 0.35


@pytest.mark.parametrize("model", MODELS[:6])
@pytest.mark.parametrize("measure", ["ssd", "mi", "ngf"])
def test_other_measures_drive_it(model, measure, flat, deform):
    assert flat.error(deform(flat.fixed, flat.moving, model, measure=measure).transform) < 0.5


@every_model
@pytest.mark.parametrize("side", ["fixed_mask", "moving_mask"])
def test_what_a_mask_leaves_out_does_not_pull(model, side, flat, deform):
    inside = np.broadcast_to(np.arange(72) < 30, flat.grid.shape)
    spoiled = np.where(np.arange(72) < 38, flat.moving.voxels, np.roll(flat.moving.voxels, 3, axis=1))
    mask = {side: Image(inside, flat.grid)}
    found = deform(flat.moving, flat.moving.with_voxels(spoiled), model, **mask).transform
    points = flat.grid.subgrid((1, 30, 15), (0, 17, 48)).points()
    assert np.linalg.norm(found.map(points) - points, axis=1).mean() < 1.5  # unmasked, it is 4.5 mm


@every_model
def test_it_stops_at_once_and_keeps_what_it_had(model, flat, deform):
    cancel, seen = threading.Event(), []

    def watch(progress):
        seen.append(progress)
        if progress.level == 1:
            cancel.set()

    result = deform(
        flat.fixed, flat.moving, model, on_progress=watch, cancel=cancel, settings=coarse_to_fine(model)
    )
    assert result.stopped and [each.level for each in seen].count(1) == 1
    assert flat.error(result.transform) < 0.9


@every_model
def test_equal_images_stay_in_place(model, flat, deform):
    found = deform(flat.moving, flat.moving, model).transform
    assert np.linalg.norm(found.map(flat.points) - flat.points, axis=1).mean() < 0.25  # mm


@every_model
@pytest.mark.parametrize("shape", [(1, 4, 5), (2, 9, 4), (12, 1, 12)])
def test_tiny_and_thin_images_give_a_transform(model, shape, deform):
    fixed, moving = (Image(each, Grid.axial(shape)) for each in np.random.default_rng(0).random((2, *shape)))
    assert np.isfinite(deform(fixed, moving, model).transform.map(fixed.grid.points())).all()


@every_model
def test_a_mouse_is_aligned_as_a_human_is(model, flat, deform):
    small = Linear(np.diag([0.05, 0.05, 0.05, 1]))
    grid = Grid(flat.grid.shape, small.matrix @ flat.grid.world_from_voxel)
    found = deform(Image(flat.fixed.voxels, grid), Image(flat.moving.voxels, grid), model).transform
    left = found.map(small.map(flat.points)) - small.map(flat.motion(flat.points))
    assert np.linalg.norm(left, axis=1).mean() / 0.05 < 0.5


@pytest.mark.parametrize("preset", PAPERS)
def test_each_papers_preset_aligns(preset, flat):
    plan = load_preset(preset)
    budget = {"optimizer.evaluations": 300} if preset == "pradhan-swarm" else {"iterations": 12}
    if plan.deformable:
        assert flat.error(rv.register(flat.fixed, flat.moving, plan, settings=budget).transform) < 0.5
    else:
        shift = Linear.shift(flat.push)
        found = rv.register(flat.picture(shift.map), flat.moving, plan).transform
        assert np.linalg.norm(found.map(flat.points) - shift.map(flat.points), axis=1).max() < 0.75
