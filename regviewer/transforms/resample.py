"""Images and displacements on another grid, through a transform."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.images.interpolation import Interpolator
from regviewer.parallel import in_chunks
from regviewer.transforms.base import Transform
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import IDENTITY, Linear

BLOCK = 16_384  # points at a time: their coordinates stay in the processor's cache


def over_grid(
    grid: Grid, function: Callable[[np.ndarray], np.ndarray], cancel: CancelToken | None = None
) -> np.ndarray:
    """`function` of the world position (N, 3) of every voxel, evaluated in blocks on all threads."""
    example = function(grid.points(0, 1))
    result = np.empty((grid.size, *example.shape[1:]), example.dtype)

    def fill(start: int, stop: int) -> None:
        for first in range(start, stop, BLOCK):
            raise_if_cancelled(cancel)
            last = min(first + BLOCK, stop)
            result[first:last] = function(grid.points(first, last))

    in_chunks(fill, grid.size)
    return result.reshape(*grid.shape, *example.shape[1:])


def sample_grid(
    read: Interpolator, transform: Transform, grid: Grid, cancel: CancelToken | None = None
) -> np.ndarray:
    """The image's values where `transform` takes the voxels of `grid`."""
    if not isinstance(transform, Linear):
        return over_grid(grid, lambda points: read(transform.map(points)), cancel)
    # A grid whose world is the image's array spares two passes over the points.
    in_voxels = Grid(grid.shape, read.image.grid.voxel_from_world @ transform.matrix @ grid.world_from_voxel)
    return over_grid(in_voxels, read.at_voxels, cancel).reshape(grid.shape + read.image.voxels.shape[3:])


def resample(
    image: Image,
    transform: Transform = IDENTITY,
    onto: Image | Grid | None = None,
    *,
    interpolation: str | None = None,
    fill: float | None = None,
    cancel: CancelToken | None = None,
) -> Image:
    """The moving `image` on the grid of `onto`, the fixed image; by default on its own grid.

    `interpolation` is `nearest`, `linear` or `cubic`: by default linear, and nearest for a named label
    map. Nearest and colour keep the voxel type, and anything else gives float32. Voxels that fall
    outside the image take `fill`: by default zero, or the image's lowest value if that is negative.
    """
    target = image if onto is None else onto
    grid = target if isinstance(target, Grid) else target.grid
    read = Interpolator(image, interpolation or ("nearest" if image.info.labels else "linear"), fill)
    voxels = sample_grid(read, transform, grid, cancel)
    if image.is_colour and image.voxels.dtype == np.uint8 and np.isfinite(read.fill):
        voxels = np.clip(np.rint(voxels), 0, 255).astype(np.uint8)
    info = replace(image.info, path=None, series=None, series_uid="", frame=0, frame_count=1, notes=())
    if isinstance(target, Image):
        info = replace(info, frame_of_reference=target.info.frame_of_reference, oriented=target.info.oriented)
    return Image(voxels, grid, info)


def as_field(transform: Transform, grid: Grid, cancel: CancelToken | None = None) -> Field:
    """The whole transform as one displacement at each voxel of `grid`."""
    return Field(grid, over_grid(grid, lambda x: (transform.map(x) - x).astype(np.float32), cancel))


def jacobian_determinant(transform: Transform, grid: Grid, cancel: CancelToken | None = None) -> np.ndarray:
    """How much volume each voxel of `grid` takes in the moving image; zero or less is a fold or a mirror."""

    def determinant(points: np.ndarray) -> np.ndarray:
        rows = transform.jacobian(points)
        return np.einsum("ni,ni->n", rows[:, 0], np.cross(rows[:, 1], rows[:, 2])).astype(np.float32)

    return over_grid(grid, determinant, cancel)
