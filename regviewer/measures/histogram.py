"""The joint histogram that the information measures share, and its derivative."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regviewer.images.image import Image
from regviewer.measures.base import Comparison, Measure, Samples
from regviewer.parallel import in_chunks, kernel
from regviewer.scratch import scratch
from regviewer.settings import setting

CROWDED = 0.3  # of the range, holding nine tenths of the voxels; PET often does


class JointHistogram(NamedTuple):
    """Probabilities: of each pair of bins (fixed by moving), and of each bin alone."""

    table: np.ndarray
    fixed: np.ndarray
    moving: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> JointHistogram:
        return cls(table, table.sum(axis=1), table.sum(axis=0))


class TableValue(NamedTuple):
    """A similarity and its derivative by each cell, give or take a constant in each row."""

    value: float
    derivative: np.ndarray


def safe_log(probabilities: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(probabilities, 1e-12))


def uncrowded(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Values in [0, 1], moved halfway to their ranks if a hot spot crowds the rest into a few bins."""
    above = typical[typical > 0]
    if not above.size or np.quantile(above, 0.9) > CROWDED * above.max():
        return values
    marks = np.unique([0, *np.quantile(above, np.linspace(0, 1, 64)), 1])
    return np.interp(values, marks, (marks + np.linspace(0, 1, len(marks))) / 2).astype(np.float32)


class Parzen:
    """Joint histograms with a box window on the fixed axis and a cubic B-spline on the moving one.

    `rows` holds each sample's row of the table. Values lie in [0, 1] (Mattes et al. 2003).
    """

    def __init__(self, rows: np.ndarray, row_count: int, bins: int) -> None:
        self.rows, self.shape = np.require(rows, np.uint32, "C"), (row_count, bins + 3)

    @classmethod
    def of(cls, fixed_values: np.ndarray, bins: int) -> Parzen:
        return cls(np.clip(fixed_values * bins, 0, bins - 1), bins, bins)

    def table(self, moving: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return sum(
            in_chunks(_count, len(moving), self.rows, moving, weights, *self.shape), np.zeros(self.shape)
        )

    def pullback(self, by_cell: np.ndarray, moving: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From a derivative by each cell of the table to the derivative by each moving value."""
        by_value = scratch(len(moving))
        in_chunks(_spread, len(moving), self.rows, moving, weights, by_cell.astype(np.float32), by_value)
        return by_value

    def read(self, cells: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """From a derivative by each cell of the table to the derivative by each sample's weight."""
        by_weight = np.empty(len(moving), np.float32)
        in_chunks(_read, len(moving), self.rows, moving, cells.astype(np.float32), by_weight)
        return by_weight


@dataclass(frozen=True)
class HistogramComparison:
    """Minus a similarity of the joint histogram."""

    parzen: Parzen
    weights: np.ndarray
    similarity: Callable[[JointHistogram], TableValue]

    def __call__(self, moving: np.ndarray) -> tuple[float, np.ndarray]:
        values = moving.reshape(-1)
        value, by_cell = self.similarity(JointHistogram.of(self.parzen.table(values, self.weights)))
        return -value, self.parzen.pullback(-by_cell, values, self.weights)[:, None]


@dataclass(frozen=True)
class HistogramMeasure(Measure):
    """A measure that is a function of the joint histogram."""

    bins: int = setting(0, "Intensity bins for each image; 0 chooses by the number of samples.", high=256)

    @abstractmethod
    def similarity(self, joint: JointHistogram) -> TableValue: ...

    def features(self, image: Image) -> Image:
        grey = image.grey()
        return grey.with_voxels(uncrowded(grey.voxels, grey.typical_values(20_000)))

    def bins_for(self, fixed: Samples, tables: int = 1) -> int:
        """About ten samples to a cell, or the table is mostly noise."""
        suitable = np.sqrt(np.count_nonzero(fixed.weights) / (10 * tables))
        return max(self.bins, 2) if self.bins else int(np.clip(suitable, 12, 64))

    def bind(self, fixed: Samples) -> Comparison:
        return HistogramComparison(
            Parzen.of(fixed.values[:, 0], self.bins_for(fixed)), fixed.weights, self.similarity
        )


@kernel
def _place(value: np.float32, bins: int) -> tuple[np.uint32, np.float32]:
    """The first of the four columns that a value falls in, and its way between the middle two."""
    position = min(max(value, np.float32(0)), np.float32(0.999999)) * np.float32(bins)
    column = np.uint32(position)
    return column, position - np.float32(column)


@kernel
def _count(
    rows: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    row_count: int,
    columns: int,
    start: int,
    stop: int,
) -> np.ndarray:
    table = np.zeros((row_count, columns))
    for n in range(np.uint64(start), np.uint64(stop)):
        column, way = _place(values[n], columns - 3)
        row, weight, t = rows[n], np.float64(weights[n]), np.float64(way)
        s = 1 - t
        table[row, column] += weight * s * s * s / 6
        table[row, column + np.uint32(1)] += weight * (2 / 3 - t * t * (1 - t / 2))
        table[row, column + np.uint32(2)] += weight * (2 / 3 - s * s * (1 - s / 2))
        table[row, column + np.uint32(3)] += weight * t * t * t / 6
    return table


@kernel
def _spread(
    rows: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    by_cell: np.ndarray,
    by_value: np.ndarray,
    start: int,
    stop: int,
) -> None:
    bins, half = by_cell.shape[1] - 3, np.float32(0.5)
    for n in range(np.uint64(start), np.uint64(stop)):
        column, t = _place(values[n], bins)
        a, b = by_cell[rows[n], column], by_cell[rows[n], column + np.uint32(1)]
        c, d = by_cell[rows[n], column + np.uint32(2)], by_cell[rows[n], column + np.uint32(3)]
        s = np.float32(1) - t
        slope = half * s * s * (b - a) + (half + s * t) * (c - b) + half * t * t * (d - c)
        by_value[n] = weights[n] * np.float32(bins) * slope


@kernel
def _read(
    rows: np.ndarray, values: np.ndarray, cells: np.ndarray, found: np.ndarray, start: int, stop: int
) -> None:
    for n in range(start, stop):
        column, t = _place(values[n], cells.shape[1] - 3)
        line, s = cells[rows[n], column:], 1 - t
        ends = (s * s * s * line[0] + t * t * t * line[3]) / 6
        found[n] = ends + (2 / 3 - t * t * (1 - t / 2)) * line[1] + (2 / 3 - s * s * (1 - s / 2)) * line[2]
