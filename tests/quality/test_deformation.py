import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from regviewer.images.grid import Grid
from regviewer.quality.deformation import measure_deformation, without_rigid_part
from regviewer.transforms.base import Transform
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import Linear, rotation
from regviewer.transforms.resample import as_field

GRID = Grid.axial((20, 24, 28), (2.0, 1.0, 1.5))


def test_a_fields_jacobian_and_folds_agree_with_simpleitk():
    vectors = np.zeros((*GRID.shape, 3), np.float32)
    vectors[6:-6, 6:-6, 6:-6] = np.random.default_rng(0).normal(0, 25, (8, 12, 16, 3))
    vectors = gaussian_filter(vectors, (1, 1, 1, 0))
    theirs = sitk.GetImageFromArray(vectors, isVector=True)
    theirs.SetSpacing(GRID.spacing_mm[::-1].tolist())
    volumes = sitk.GetArrayFromImage(sitk.DisplacementFieldJacobianDeterminant(theirs))
    found = measure_deformation(Field(GRID, vectors), GRID, 1000)
    assert [found.jacobian_min, found.jacobian_max] == pytest.approx([volumes.min(), volumes.max()], rel=1e-4)
    assert found.folded_share == pytest.approx(np.mean(volumes <= 0)) and found.folded_share > 0.01
    assert found.inverse_residual_max_mm > 1 and not found.mirrored


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(-3, 3)] * 3), st.floats(0.5, 2), st.booleans(), st.booleans())
def test_a_linear_map_has_its_determinant_everywhere_also_when_stored_as_a_field(turn, scale, mirror, stored):
    linear = Linear.about(GRID.centre, rotation(turn) @ np.diag([-scale if mirror else scale, 1, 1]))
    found = measure_deformation(as_field(linear, GRID) if stored else linear, GRID, 1000)
    assert [found.jacobian_min, found.jacobian_max] == pytest.approx(
        [-scale if mirror else scale] * 2, rel=1e-3
    )
    assert (found.mirrored, found.folded_share) == (mirror, 0)


def test_the_inverse_residual_is_the_miss_of_a_round_trip():
    class Lopsided(Transform):
        def _map(self, points):
            return points + 1

        def inverse(self):
            return Linear.shift([-1, 2, 3])

    found = measure_deformation(Lopsided(), GRID, 1000)
    assert [found.inverse_residual_mean_mm, found.inverse_residual_max_mm] == pytest.approx([5, 5])


def test_turning_a_plane_over_is_a_mirror():
    plane = Grid.axial((1, 20, 20))
    assert measure_deformation(Linear.about(plane.centre, rotation([np.pi, 0, 0])), plane, 1000).mirrored
    assert not measure_deformation(Linear.about(plane.centre, rotation([0, 0, np.pi])), plane, 1000).mirrored


def test_nothing_is_left_of_a_rigid_motion_without_its_rigid_part():
    for grid in GRID, Grid.axial((1, 20, 30)):
        rest = without_rigid_part(Linear.about([5, 6, 7], rotation([0.4, -2, 1]), [30, 0, -9]), grid)
        assert np.allclose(rest.map(grid.corners), grid.corners)
