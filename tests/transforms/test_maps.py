"""Every transform's map, Jacobian and inverse, against SciPy, closed forms and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from scipy.spatial.transform import Rotation

import regviewer as rv
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import Linear, rotation
from regviewer.transforms.resample import as_field, jacobian_determinant
from tests.strategies import generators, points_in, quick, random_grid, random_spline


def random_linear(rng):
    return Linear.about(rng.normal(size=3), np.eye(3) + rng.uniform(-0.2, 0.2, (3, 3)), rng.normal(size=3))


@quick
@given(generators)
def test_a_rotation_vector_turns_as_scipys_does(rng):
    vector = rng.normal(size=3)
    np.testing.assert_allclose(rotation(vector), Rotation.from_rotvec(vector).as_matrix(), atol=1e-12)


@pytest.mark.parametrize("order", [1, 3])
@quick
@given(generators)
def test_a_field_and_a_spline_blend_as_scipy_does(order, rng):
    grid = random_grid(rng)
    spline, points = random_spline(rng, grid), points_in(rng, grid)
    transform = spline if order == 3 else Field(spline.grid, spline.vectors)
    indices = spline.grid.to_voxel(points).T
    expected = [
        ndimage.map_coordinates(spline.vectors[..., axis], indices, order=order, prefilter=False)
        for axis in range(3)
    ]
    np.testing.assert_allclose(transform.map(points) - points, np.transpose(expected), atol=1e-5)


@quick
@given(generators)
def test_a_chains_jacobian_agrees_with_finite_differences(rng):
    grid = random_grid(rng)
    transform, points = chain(random_spline(rng, grid), random_linear(rng)), points_in(rng, grid)
    np.testing.assert_allclose(transform.jacobian(points), Transform.jacobian(transform, points), atol=1e-4)


@quick
@given(generators)
def test_the_inverse_leads_back(rng):
    grid = random_grid(rng)
    transform, points = chain(random_spline(rng, grid), random_linear(rng)), points_in(rng, grid)
    np.testing.assert_allclose(transform.inverse().map(transform.map(points)), points, atol=1e-3)


def test_the_first_step_of_a_chain_acts_first():
    transform = chain(Linear.shift((1, 0, 0)), Linear(np.diag([2, 2, 2, 1])))
    np.testing.assert_allclose(transform.map([0, 0, 0]), [2, 0, 0])


def test_a_transform_to_the_left_brings_the_moving_image_to_the_right():
    voxels = np.zeros((5, 5, 9), np.float32)
    voxels[2, 2, 6] = 1
    image = Image(voxels, Grid.axial(voxels.shape))
    assert np.argwhere(rv.resample(image, Linear.shift((4, 0, 0)), onto=image).voxels).tolist() == [[2, 2, 2]]


@quick
@given(generators)
def test_a_linear_map_as_a_field_keeps_its_determinant(rng):
    grid, linear = random_grid(rng), random_linear(rng)
    inside = grid.subgrid(np.array(grid.shape) - 1, 0.5)
    found = jacobian_determinant(as_field(linear, grid), inside)
    np.testing.assert_allclose(found, np.linalg.det(linear.matrix), atol=1e-3)


def test_a_singular_matrix_is_refused():
    with pytest.raises(rv.RegViewerError, match="singular"):
        Linear(np.diag([1, 1, 0, 1]))
