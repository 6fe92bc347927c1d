"""Random geometry for property tests."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from regviewer.images.grid import Grid, affine_matrix
from regviewer.transforms.displacement import BSpline

quick = settings(max_examples=15, deadline=None, derandomize=True)
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def random_grid(rng, shape=None):
    """Oblique, with uneven voxels, and left-handed half of the time."""
    axes = Rotation.random(random_state=rng).as_matrix() * rng.uniform(0.5, 3, 3) * rng.choice([-1, 1])
    return Grid(shape or rng.integers(4, 12, 3), affine_matrix(axes, rng.uniform(-100, 100, 3)))


def random_spline(rng, grid):
    """A warp over the grid's box that is far from folding."""
    knots = grid.subgrid((7, 7, 7), -np.array(grid.shape) / 4, np.array(grid.shape) / 4)
    return BSpline(knots, rng.uniform(-0.2, 0.2, (7, 7, 7, 3)) * knots.spacing_mm.min())


def points_in(rng, grid, count=40):
    return grid.to_world(rng.uniform(0, np.array(grid.shape) - 1, (count, 3)))
