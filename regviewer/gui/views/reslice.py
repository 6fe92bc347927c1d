"""An image's values at the pixels of a view. No volume is ever resampled to draw it."""

from __future__ import annotations

import numpy as np

from regviewer.gui.views.pixels import enlarged
from regviewer.images.image import Image
from regviewer.images.interpolation import Interpolator
from regviewer.parallel import in_chunks

ROWS = 16  # at a time, so that their coordinates stay in the processor's cache


def reslice(
    image: Image, mesh: np.ndarray, step: int, shape: tuple[int, int], interpolation: str
) -> np.ndarray:
    """Values of `shape`, with a last axis for colour, and NaN outside the image.

    `mesh` holds the position in the image's world of every `step`th pixel. The rest are interpolated.
    """
    read, indices = Interpolator(image, interpolation, np.nan), image.grid.to_voxel(mesh)
    rows, columns = shape
    values = np.empty((rows, columns, image.channels.shape[3]), np.float32)

    def fill(start: int, stop: int) -> None:
        for first in range(start, stop, ROWS):
            count = min(ROWS, stop - first)
            block = enlarged(indices, step, first, count, columns).reshape(-1, 3)
            values[first : first + count] = read.at_voxels(block).reshape(count, columns, -1)

    in_chunks(fill, rows, cost=columns)
    return values if image.is_colour else values[:, :, 0]


def value_at(image: Image, point: np.ndarray) -> np.ndarray:
    """The channels of the voxel at a world point; NaN outside the image."""
    if not image.grid.contains(point):
        return np.full(1, np.nan)
    return image.channels[tuple(np.floor(image.grid.to_voxel(point) + 0.5).astype(int))].astype(np.float64)
