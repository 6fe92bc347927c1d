"""What a transform does to space: volume change, folds, mirroring, and how well it can be undone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.images.grid import Grid
from regviewer.images.pyramid import coarser_grid, voxel_size_for
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import Linear
from regviewer.transforms.resample import jacobian_determinant

ROUND_TRIP_POINTS = 1500


@dataclass(frozen=True)
class Deformation:
    """Figures over the fixed image. The Jacobian is the volume that a unit takes in the moving image."""

    jacobian_min: float
    jacobian_max: float
    folded_share: float  # where the Jacobian is zero, or has the other sign than most of the image
    mirrored: bool
    inverse_residual_mean_mm: float  # |T⁻¹(T(x)) − x|
    inverse_residual_max_mm: float


def lattice_of(grid: Grid, count: float) -> Grid:
    """The same box in at most about `count` voxels."""
    return coarser_grid(grid, voxel_size_for(grid, count))


def measure_deformation(
    transform: Transform, grid: Grid, most_points: float, cancel: CancelToken | None = None
) -> Deformation:
    """Looks at every voxel of `grid`, or at a coarser lattice if there are more than `most_points`."""
    lattice = lattice_of(grid, 8 if isinstance(transform, Linear) else most_points)
    volumes = jacobian_determinant(transform, lattice, cancel)
    side = -1 if np.count_nonzero(volumes < 0) > volumes.size / 2 else 1
    raise_if_cancelled(cancel)
    points = lattice_of(lattice, ROUND_TRIP_POINTS).points()
    residuals = np.linalg.norm(transform.inverse().map(transform.map(points)) - points, axis=1)
    return Deformation(
        float(volumes.min()),
        float(volumes.max()),
        float(np.mean(side * volumes <= 0)),
        side < 0 or _turns_plane_over(transform, grid),
        float(residuals.mean()),
        float(residuals.max()),
    )


def _turns_plane_over(transform: Transform, grid: Grid) -> bool:
    """Half a turn about an axis in a 2D image's plane mirrors it, though the determinant stays positive."""
    if not grid.is_2d:
        return False
    return bool(grid.normal @ transform.jacobian(grid.centre[None])[0] @ grid.normal < -0.9)


def overall_stretches(transform: Transform, points: np.ndarray) -> tuple[float, float]:
    """The least and the most that the transform's mean Jacobian over these points multiplies a length by."""
    sizes = np.linalg.svd(transform.jacobian(points).mean(axis=0), compute_uv=False)
    return float(sizes[-1]), float(sizes[0])
