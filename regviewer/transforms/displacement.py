"""Deformations held as vectors on a grid: the dense field and the cubic B-spline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.images.grid import Grid
from regviewer.parallel import in_chunks, kernel
from regviewer.transforms.base import Transform


@dataclass(frozen=True, eq=False)
class GridDisplacement(Transform):
    """x ↦ x + u(x), where u blends `vectors`: LPS millimetres, of shape `grid.shape + (3,)`.

    Past the grid, u keeps the value at its edge, so the map has no jump there.
    """

    grid: Grid
    vectors: np.ndarray
    taps: ClassVar[int]  # grid points along each axis that bear on one position

    def __post_init__(self) -> None:
        if self.vectors.shape != (*self.grid.shape, 3):
            raise RegViewerError(
                f"vectors of shape {self.vectors.shape} do not fit a grid of {self.grid.shape}"
            )
        object.__setattr__(self, "vectors", np.require(self.vectors, np.float32, ["C", "W", "A", "E"]))

    def _blend(self, points: np.ndarray, slopes: bool) -> np.ndarray:
        indices = self.grid.to_voxel(points)
        result = np.empty((len(points), 3, 4 if slopes else 1))
        in_chunks(_blend, len(points), self.vectors, self.taps, indices, result, cost=self.taps**2)
        return result

    def _map(self, points: np.ndarray) -> np.ndarray:
        return points + self._blend(points, slopes=False)[:, :, 0]

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        by_index = self._blend(points, slopes=True)[:, :, 1:].reshape(-1, 3)
        return np.eye(3) + (by_index @ self.grid.voxel_from_world[:3, :3]).reshape(-1, 3, 3)


class Field(GridDisplacement):
    """A displacement at every voxel, interpolated linearly."""

    taps = 2


class BSpline(GridDisplacement):
    """A cubic free-form deformation (Rueckert et al. 1999). `grid` holds its control points."""

    taps = 4


def cubic_basis(distance: np.ndarray) -> np.ndarray:
    """The cubic B-spline, at a distance in knot spacings."""
    distance = np.abs(distance)
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def basis_matrix(positions: np.ndarray, count: int) -> np.ndarray:
    """The weight of each of `count` control points (columns) at positions along one axis of a `BSpline`."""
    knots = np.arange(-2, count + 2)
    weights = cubic_basis(np.clip(positions, -1, count)[:, None] - knots)
    return weights @ (np.clip(knots, 0, count - 1)[:, None] == np.arange(count))


@kernel
def _weights(index: float, size: int, taps: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first grid point that bears on an index, and the weights and their slopes from there on."""
    index = min(index, float(size)) if index > -1 else -1.0
    cell = int(index + 1) - 1
    t = index - cell
    s = 1 - t
    if taps == 2:
        return cell, (s, t, 0.0, 0.0), (-1.0, 1.0, 0.0, 0.0)
    weights = s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
    return cell - 1, weights, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@kernel
def _blend(
    vectors: np.ndarray, taps: int, indices: np.ndarray, result: np.ndarray, start: int, stop: int
) -> None:
    """result[n, component] is the value and, if there is room, its slope along each array axis."""
    slices, rows, columns, _ = vectors.shape
    flat, slopes = vectors.reshape(-1), result.shape[2] > 1
    for n in range(start, stop):
        a, wa, da = _weights(indices[n, 0], slices, taps)
        b, wb, db = _weights(indices[n, 1], rows, taps)
        c, wc, dc = _weights(indices[n, 2], columns, taps)
        c0, c1 = 3 * min(max(c, 0), columns - 1), 3 * min(max(c + 1, 0), columns - 1)
        c2, c3 = 3 * min(max(c + 2, 0), columns - 1), 3 * min(c + 3, columns - 1)
        for component in range(3):
            value = along_a = along_b = along_c = 0.0
            for i in range(taps):
                plane, plane_weight, plane_slope = min(max(a + i, 0), slices - 1) * rows, wa[i], da[i]
                for j in range(taps):
                    line = 3 * columns * (plane + min(max(b + j, 0), rows - 1)) + component
                    p, q = flat[np.uint64(line + c0)], flat[np.uint64(line + c1)]
                    r, s = flat[np.uint64(line + c2)], flat[np.uint64(line + c3)]
                    mixed = wc[0] * p + wc[1] * q + wc[2] * r + wc[3] * s
                    value += plane_weight * wb[j] * mixed
                    if slopes:
                        along_a += plane_slope * wb[j] * mixed
                        along_b += plane_weight * db[j] * mixed
                        along_c += plane_weight * wb[j] * (dc[0] * p + dc[1] * q + dc[2] * r + dc[3] * s)
            result[n, component, 0] = value
            if slopes:
                result[n, component, 1], result[n, component, 2] = along_a, along_b
                result[n, component, 3] = along_c
