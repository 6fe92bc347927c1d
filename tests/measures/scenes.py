"""Small pairs with a known motion. Both images are drawn from one formula, so nothing is interpolated."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from regviewer.images.grid import Grid
from regviewer.images.image import Image

RADIUS_MM = 42
SAME, REVERSED, NEGATIVE = (0.3, 0.6, 0.9), (1.0, 0.7, 0.4), (-0.5, -0.6, -1.0)  # the air is zero


class Scene(NamedTuple):
    fixed: Image
    moving: Image
    mask: Image
    fixed_points: np.ndarray
    moving_points: np.ndarray

    def error(self, transform):
        """The mean distance from the truth, in voxels."""
        misses = transform.map(self.fixed_points) - self.moving_points
        return np.linalg.norm(misses, axis=1).mean() / self.fixed.grid.finest_mm


def render(grid, points, tones, seed):
    """A ball of three winding tissues, which take these tones."""
    waves = np.random.default_rng(5).standard_normal((12, 4))
    waves[:, :3] *= 0.2 / np.linalg.norm(waves[:, :3], axis=1, keepdims=True)
    level = np.cos(points @ waves[:, :3].T + 3 * waves[:, 3]).sum(axis=1) / np.sqrt(6)
    steps = (1 + np.tanh((level[:, None] - [-0.6, 0.6]) * 6 / grid.finest_mm)) / 2
    inside = (1 + np.tanh((RADIUS_MM - np.linalg.norm(points, axis=1)) / grid.finest_mm * 1.5)) / 2
    values = inside * (tones[0] + steps @ np.diff(tones)) + np.random.default_rng(seed).normal(
        0, 0.01, grid.size
    )
    return Image(values.reshape(grid.shape).astype(np.float32), grid)


def cube(dimensions, across):
    shape, spacing = np.array([1 if dimensions == 2 else across, across + 1, across + 2]), 100 / across
    return Grid.axial(shape, spacing, -spacing * (shape[::-1] - 1) / 2)


@cache
def scene(dimensions, tones=REVERSED, warped=False, size=1.0, across=0):
    """A rigid motion of about `size` × 3 mm, or a smooth warp of that much. The two grids differ."""
    across = across or (64 if dimensions == 2 else 28)
    grid, other = cube(dimensions, across), cube(dimensions, across + 3)
    free = np.array([1, 1, dimensions == 3])
    points = grid.points()
    if warped:
        at_rest = points + 2.5 * size * free * np.sin(points[:, [1, 0, 0]] / 22 + [0.3, 1.5, 2.4])
    else:
        turn = Rotation.from_rotvec(size * np.array([2 * free[2], -1.5 * free[2], 3]), degrees=True)
        at_rest = turn.apply(points) + size * free * [2, -1.5, 1.5]
    fixed = render(grid, at_rest, SAME, 0)
    moving = render(other, other.points(), tones, 1)
    radius = np.linalg.norm(points, axis=1)
    mask = Image(((radius < RADIUS_MM + 5) & (points[:, 0] < 30)).reshape(grid.shape), grid)
    judged = (radius < RADIUS_MM - 8) & (points[:, 0] < 24)
    return Scene(fixed, moving, mask, points[judged], at_rest[judged])
