"""The cost's other ways to read the moving image. Linear interpolation, the fast one, is in `sampling`."""

from __future__ import annotations

import numpy as np

from regviewer.images.interpolation import spline_coefficients
from regviewer.parallel import in_chunks, kernel
from regviewer.registration.sampling import Sampler


class NearestSampler(Sampler):
    """The nearest voxel's value. That has no slope, so it borrows the linear one as a direction to go in."""

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        last = np.array(self.volume.shape[:3])[:, None] - 1
        nearest = np.clip(np.rint(self.matrix[:, :3] @ points + self.matrix[:, 3:]), 0, last).astype(np.intp)
        return self.volume[tuple(nearest)], super().__call__(points)[1]


class CubicSampler(Sampler):
    """The cubic B-spline through the voxels."""

    def __init__(self, volume: np.ndarray, voxel_from_point: np.ndarray) -> None:
        super().__init__(spline_coefficients(volume), voxel_from_point)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, channels = points.shape[1], self.volume.shape[3]
        values, slopes = np.empty((count, channels), np.float32), np.empty((channels, 3, count), np.float32)
        in_chunks(_cubic, count, self.volume, self.matrix, points, values, slopes, cost=8 * channels)
        return values, slopes


class PartialVolume:
    """Each point votes for the bins of its eight voxels, so no new intensity is made up (Maes et al. 1997)."""

    def __init__(
        self, sampler: Sampler, rows: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
    ) -> None:
        bins = shape[1] - 3  # a Parzen table has a rim, which stays empty here
        self._columns = (1 + np.clip(sampler.volume[..., 0] * bins + 0.5, 0, bins)).astype(np.uint16)
        self._matrix, self._rows, self._weights, self._shape = sampler.matrix, rows, weights, shape

    def table(self, points: np.ndarray) -> np.ndarray:
        arguments = self._columns, self._matrix, points, self._rows, self._weights, *self._shape
        return sum(in_chunks(_vote, len(self._rows), *arguments, cost=4), np.zeros(self._shape))

    def force(self, points: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        """From a derivative by each cell of the table to the derivative by each point."""
        slopes = np.empty_like(points)
        arguments = self._columns, self._matrix, points, self._rows, self._weights, by_cell, slopes
        in_chunks(_vote_slopes, len(self._rows), *arguments, cost=4)
        return self._matrix[:, :3].T @ slopes


@kernel
def _stencil(
    shape: tuple[int, ...],
    matrix: np.ndarray,
    points: np.ndarray,
    n: int,
    taps: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Along each axis, the two or four voxels around a point; weights[0] are theirs, weights[1] the slopes."""
    for axis in range(3):
        free = (
            matrix[axis, 0] * points[0, n] + matrix[axis, 1] * points[1, n] + matrix[axis, 2] * points[2, n]
        )
        free += matrix[axis, 3]
        index, size = min(free, shape[axis] - 1.0) if free > 0 else 0.0, shape[axis]
        for k in range(taps.shape[1]):
            tap = int(index) + k - (taps.shape[1] == 4)
            distance, side = abs(index - tap), (index == free) * (1.0 if tap > index else -1.0)
            if taps.shape[1] == 2:
                weights[0, axis, k], weights[1, axis, k] = 1 - distance, side
            else:
                outer, inner = 2 - distance, max(1 - distance, 0.0)
                weights[0, axis, k] = (outer**3 - 4 * inner**3) / 6
                weights[1, axis, k] = side * (outer**2 - 4 * inner**2) / 2
            taps[axis, k] = min(abs(tap) if tap < size else abs(2 * size - 2 - tap), size - 1)


@kernel
def _cubic(
    coefficients: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    taps, w = np.empty((3, 4), np.uint32), np.empty((2, 3, 4))
    for n in range(start, stop):
        _stencil(coefficients.shape, matrix, points, n, taps, w)
        for channel in range(coefficients.shape[3]):
            value = along_a = along_b = along_c = 0.0
            for i in range(4):
                for j in range(4):
                    line = line_slope = 0.0
                    for k in range(4):
                        coefficient = coefficients[taps[0, i], taps[1, j], taps[2, k], channel]
                        line, line_slope = (
                            line + w[0, 2, k] * coefficient,
                            line_slope + w[1, 2, k] * coefficient,
                        )
                    value += w[0, 0, i] * w[0, 1, j] * line
                    along_a += w[1, 0, i] * w[0, 1, j] * line
                    along_b += w[0, 0, i] * w[1, 1, j] * line
                    along_c += w[0, 0, i] * w[0, 1, j] * line_slope
            values[n, channel] = value
            slopes[channel, 0, n], slopes[channel, 1, n], slopes[channel, 2, n] = along_a, along_b, along_c


@kernel
def _vote(
    columns: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    row_count: int,
    column_count: int,
    start: int,
    stop: int,
) -> np.ndarray:
    taps, w, table = np.empty((3, 2), np.uint32), np.empty((2, 3, 2)), np.zeros((row_count, column_count))
    for n in range(start, stop):
        _stencil(columns.shape, matrix, points, n, taps, w)
        for corner in range(8):
            i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
            column = columns[taps[0, i], taps[1, j], taps[2, k]]
            table[rows[n], column] += weights[n] * w[0, 0, i] * w[0, 1, j] * w[0, 2, k]
    return table


@kernel
def _vote_slopes(
    columns: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    by_cell: np.ndarray,
    slopes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    taps, w = np.empty((3, 2), np.uint32), np.empty((2, 3, 2))
    for n in range(start, stop):
        _stencil(columns.shape, matrix, points, n, taps, w)
        along_a = along_b = along_c = 0.0
        for corner in range(8):
            i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
            worth = weights[n] * by_cell[rows[n], columns[taps[0, i], taps[1, j], taps[2, k]]]
            along_a += worth * w[1, 0, i] * w[0, 1, j] * w[0, 2, k]
            along_b += worth * w[0, 0, i] * w[1, 1, j] * w[0, 2, k]
            along_c += worth * w[0, 0, i] * w[0, 1, j] * w[1, 2, k]
        slopes[0, n], slopes[1, n], slopes[2, n] = along_a, along_b, along_c


SAMPLERS = {"nearest": NearestSampler, "linear": Sampler, "cubic": CubicSampler, "partial-volume": Sampler}
