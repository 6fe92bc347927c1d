"""The rigid preset finds the answer from anywhere, on awkward images too. The truth is known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import regviewer as rv
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.images.phantom import head_phantom
from regviewer.transforms.linear import Linear

SIZE = 96  # voxels of 2.6 mm
ROUGH = Linear.about((0, 0, 0), Rotation.from_rotvec([20, -15, 25], degrees=True).as_matrix(), (20, -30, 15))
SLIGHT = Linear.about((0, 0, 0), Rotation.from_rotvec([3, -2, 5], degrees=True).as_matrix(), (4, -5, 3))


@pytest.fixture(scope="module")
def ct():
    return head_phantom("CT", SIZE)


@pytest.fixture(scope="module")
def mr():
    return head_phantom("MR", SIZE)


def placed(image, motion):
    """The image moved by its header alone, so that `motion` is the right answer."""
    return replace(image, grid=Grid(image.grid.shape, motion.matrix @ image.grid.world_from_voxel))


def cropped(image, *spans):
    first = [span.indices(size)[0] for span, size in zip(spans, image.grid.shape, strict=False)]
    voxels = image.voxels[spans]
    return replace(image, voxels=voxels, grid=image.grid.subgrid(voxels.shape[:3], [*first, 0, 0][:3]))


def error(transform, motion, where):
    """The mean miss in mm, over the brighter half of an image that lies in the fixed world."""
    points = where.grid.points()[(where.grey().voxels > where.grey().voxels.mean()).ravel()]
    return np.linalg.norm(transform.map(points) - motion.map(points), axis=1).mean()


@pytest.mark.parametrize(
    ("degrees", "shift"),
    [
        ((0, 0, 0), (600, -500, 700)),
        ((0, 0, 180), (5, 40, 0)),
        ((0, 180, 0), (0, 0, 90)),
        ((90, -70, 95), (30, 0, 40)),
    ],
    ids=["a metre apart", "prone against supine", "feet first", "150 degrees"],
)
def test_any_pose_is_found(ct, mr, degrees, shift):
    motion = Linear.about((0, 0, 0), Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift)
    assert error(rv.register(ct, placed(mr, motion)).transform, motion, mr) < 0.5


PARTS = {
    "slab": np.s_[46:60,],
    "upper half": np.s_[42:,],
    "left half": np.s_[:, :, 40:],
    "small field": np.s_[25:60, 12:50, 38:74],
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_a_part_is_found_in_the_whole(ct, mr, part, role):
    piece = cropped(mr, *PARTS[part])
    fixed, moving = (piece, ct) if role == "fixed" else (ct, piece)
    assert error(rv.register(fixed, placed(moving, ROUGH)).transform, ROUGH, piece) < 1


@pytest.mark.parametrize("slices", [1, 2, 3])
@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_a_few_slices_are_placed_in_a_volume(ct, mr, slices, role):
    piece = cropped(mr, np.s_[44 : 44 + slices])
    fixed, moving = (piece, ct) if role == "fixed" else (ct, piece)
    assert error(rv.register(fixed, placed(moving, SLIGHT)).transform, SLIGHT, piece) < 1.5


@pytest.mark.parametrize("slices", [1, 2, 3])
@pytest.mark.parametrize("preset", ["rigid", "affine", "deformable"])
def test_two_thin_slabs_are_aligned(ct, mr, slices, preset):
    motion = Linear.about((0, 0, 0), Rotation.from_rotvec([0, 0, 25], degrees=True).as_matrix(), (15, -10, 0))
    fixed, moving = (cropped(image, np.s_[44 : 44 + slices]) for image in (ct, mr))
    assert error(rv.register(fixed, placed(moving, motion), preset).transform, motion, moving) < 1.5


@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_a_mask_may_be_one_slice_thick(ct, mr, role):
    mask = np.zeros(mr.grid.shape, np.uint8)
    mask[44] = 1
    masks = {"fixed_mask": Image(mask, ct.grid), "moving_mask": placed(Image(mask, mr.grid), SLIGHT)}
    result = rv.register(ct, placed(mr, SLIGHT), **{f"{role}_mask": masks[f"{role}_mask"]})
    assert error(result.transform, SLIGHT, cropped(mr, np.s_[44:45])) < 1.5


def z_scored(voxels):
    return (voxels - voxels.mean()) / voxels.std()


def nan_background(voxels):
    return np.where(voxels > voxels.min() + 60, voxels, np.nan)


def padding_and_metal(voxels):
    _, rows, columns = np.indices(voxels.shape)
    changed = np.where(np.hypot(rows - 48, columns - 42) > 46, -3024, voxels)
    changed[20:24, 18:22, 30:50] = 30_000
    return changed.astype(np.int16)


@pytest.mark.parametrize("spoil", [z_scored, np.negative, nan_background, padding_and_metal])
@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_odd_values_do_no_harm(ct, mr, spoil, role):
    odd = ct.with_voxels(spoil(ct.voxels))
    fixed, moving = (odd, mr) if role == "fixed" else (mr, odd)
    assert error(rv.register(fixed, placed(moving, ROUGH)).transform, ROUGH, mr) < 0.5


def test_a_head_the_size_of_a_mouse_is_aligned_as_well(ct, mr):
    small = Linear(np.diag([0.08, 0.08, 0.08, 1]))
    motion = Linear(small.matrix @ ROUGH.matrix @ small.inverse().matrix)
    fixed, moving = placed(ct, small), placed(mr, small)
    assert error(rv.register(fixed, placed(moving, motion)).transform, motion, moving) < 0.04


def test_a_tilted_gantry_is_no_obstacle(ct, mr):
    tilt = np.eye(4)
    tilt[1, 2] = 0.3
    tilted = rv.resample(ct, onto=placed(ct, Linear(tilt)))
    assert error(rv.register(tilted, placed(mr, ROUGH)).transform, ROUGH, mr) < 0.5


@pytest.mark.parametrize("preset", ["rigid", "affine", "deformable"])
def test_an_aligned_image_stays_where_it_is(preset):
    image = head_phantom("MR", 56)
    assert error(rv.register(image, image, preset).transform, Linear(np.eye(4)), image) < 0.05


def test_the_users_alignment_is_respected(ct, mr):
    """Even a wrong one: a search would have turned the head back."""
    upside_down = Linear.about(mr.grid.centre, np.diag([-1, 1, -1]))
    found = rv.register(ct, mr, initial=upside_down).transform
    assert found.matrix[2, 2] < 0


def test_a_colour_pair_is_aligned_in_its_plane(ct, mr):
    def stained(image, colour):
        plane = cropped(image, np.s_[44:45])
        share = np.interp(plane.voxels, np.percentile(plane.voxels, [1, 99]), [0, 1])
        return plane.with_voxels((255 - share[..., None] * colour).astype(np.uint8))

    motion = Linear.about((0, 0, 0), Rotation.from_rotvec([0, 0, 120], degrees=True).as_matrix(), (40, 25, 0))
    found = rv.register(stained(ct, [40, 200, 90]), placed(stained(mr, [180, 160, 30]), motion)).transform
    assert error(found, motion, cropped(mr, np.s_[44:45])) < 1
    np.testing.assert_allclose(found.matrix[2], [0, 0, 1, 0], atol=1e-6)


def test_a_blank_image_is_called_so(ct):
    with pytest.raises(rv.RegViewerError, match="moving image is blank"):
        rv.register(ct, ct.with_voxels(np.full_like(ct.voxels, 7)))


def test_an_empty_mask_is_called_so(ct, mr):
    with pytest.raises(rv.RegViewerError, match="fixed mask is empty"):
        rv.register(ct, mr, fixed_mask=ct.with_voxels(np.zeros_like(ct.voxels)))
