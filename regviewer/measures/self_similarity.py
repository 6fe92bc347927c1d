"""Sorted self-similarity (Kasiri 2016, section 4.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.measures.base import Comparison, Measure, Samples
from regviewer.measures.histogram import Parzen
from regviewer.measures.local_information import stacked_information
from regviewer.measures.spatial_information import NO_NEIGHBOURHOODS, Patches
from regviewer.parallel import in_chunks, kernel
from regviewer.settings import setting

MOST_PATCHES = 40_000
FLAT = 1e-5  # a mean squared difference that is no structure at all


@dataclass(frozen=True)
class SortedSelfSimilarity(Measure):
    """Mutual information between the images' distances from each sorted patch to those near it (Kasiri 2016)."""

    name = "sorted-self-similarity"
    needs_lattice = True

    radius: int = setting(1, "Half a patch's width, in voxels of the level.", low=1, high=3)
    window: int = setting(124, "Patches in a point's search window.", low=8, high=1000)
    points: int = setting(5000, "Points whose windows are compared.", low=1, high=50_000)
    bins: int = setting(5, "Bins for the distances within one window.", low=2, high=16)

    def bind(self, fixed: Samples) -> Comparison:
        return _Comparison(self, fixed)


class _Comparison:
    """Minus the weighted mean over points of the MI between both images' descriptors.

    A descriptor holds the distances D to the patches that the fixed image finds most similar, as
    D / (D + their mean). All descriptors lie end to end, `_owners` saying whose each entry is.
    """

    def __init__(self, measure: SortedSelfSimilarity, fixed: Samples) -> None:
        patches = Patches(fixed.lattice, measure.radius, MOST_PATCHES)
        weights = fixed.weights[patches.centres]
        self._voxels = patches.centres[weights > 0][:, None] + patches.offsets
        points, near = _windows(weights > 0, np.array(fixed.spacing_mm), measure.window, measure.points)
        inside = near >= 0
        if not inside.any():
            raise RegViewerError(NO_NEIGHBOURHOODS.format(measure.name))
        rows = self._sorted(fixed.values)[0]
        distances = np.full(near.shape, np.inf, np.float32)
        distances[inside] = _distances(rows, points[np.nonzero(inside)[0]], near[inside])
        # As many are kept as lie under their window's mean, on average (equations 4.15 and 4.16).
        means = distances.sum(axis=1, where=inside) / np.maximum(inside.sum(axis=1), 1)
        kept = max(2, round(np.sum(distances < means[:, None]) / max(np.count_nonzero(means), 1)))
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :kept]
        near = np.take_along_axis(near, nearest, axis=1)

        self._owners = np.nonzero(near >= 0)[0]
        self._pairs = points[self._owners], near[near >= 0]
        self._counts = np.maximum(np.bincount(self._owners, minlength=len(points)), 1)
        shares = weights[weights > 0][points] / self._counts
        self._weights = shares[self._owners].astype(np.float32)
        self._weights /= self._weights.sum()
        self._bins = bins = measure.bins
        fixed_bins = Parzen.of(self._describe(rows)[0], bins).rows
        self._parzen = Parzen(self._owners * bins + fixed_bins, len(points) * bins, bins)

    def _sorted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each patch's values in ascending order, and the voxels that they come from."""
        flat = values.reshape(-1)
        voxels = np.take_along_axis(self._voxels, np.argsort(flat[self._voxels], axis=1), axis=1)
        return flat[voxels], voxels

    def _means(self, entries: np.ndarray) -> np.ndarray:
        means = np.bincount(self._owners, entries, len(self._counts)) / self._counts
        return means.astype(np.float32)[self._owners]

    def _describe(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The descriptors' entries, and their denominators."""
        distances = _distances(rows, *self._pairs)
        denominators = distances + self._means(distances) + np.float32(FLAT)
        return distances / denominators, denominators

    def __call__(self, moving: np.ndarray) -> tuple[float, np.ndarray]:
        rows, voxels = self._sorted(moving)
        entries, denominators = self._describe(rows)
        tables = self._parzen.table(entries, self._weights).reshape(len(self._counts), self._bins, -1)
        information, by_cell = stacked_information(tables, np.ones(len(tables)))
        by_numerator = self._parzen.pullback(-by_cell, entries, self._weights) / denominators
        by_distance = by_numerator * (1 - entries) - self._means(by_numerator * entries)
        by_value = np.zeros(len(moving), np.float32)
        _pull_back(rows, voxels, *self._pairs, by_distance, by_value)
        return -information, by_value[:, None]


def _windows(used: np.ndarray, spacing_mm: np.ndarray, size: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the used patches, by their numbers, and the `size` patches nearest to each; −1 for none."""
    reach = np.minimum(np.array(used.shape) - 1, int(np.sqrt(size)) + 1)
    offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    offsets = offsets[np.argsort(np.linalg.norm(offsets * spacing_mm, axis=1), kind="stable")[1 : size + 1]]
    count = np.count_nonzero(used)
    numbers = np.pad(
        np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1), np.c_[reach, reach], constant_values=-1
    )
    points = np.sort(np.random.default_rng(0).permutation(count)[:most])
    steps = np.array(numbers.strides) // numbers.itemsize
    return points, numbers.ravel()[np.flatnonzero(numbers >= 0)[points, None] + offsets @ steps]


def _distances(rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    distances = np.empty(len(first), np.float32)
    in_chunks(_mean_squares, len(first), rows, first, second, distances)
    return distances


@kernel
def _mean_squares(
    rows: np.ndarray, first: np.ndarray, second: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> None:
    for n in range(start, stop):
        a, b, total = np.uint64(first[n]), np.uint64(second[n]), np.float32(0)
        for k in range(rows.shape[1]):
            total += (rows[a, k] - rows[b, k]) ** 2
        distances[n] = total / rows.shape[1]


@kernel
def _pull_back(
    rows: np.ndarray,
    voxels: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    by_distance: np.ndarray,
    by_value: np.ndarray,
) -> None:
    """Add to each voxel the derivative by its place in every sorted patch that holds it."""
    by_row, size = np.zeros_like(rows), rows.shape[1]
    for n in range(len(first)):
        a, b, factor = np.uint64(first[n]), np.uint64(second[n]), by_distance[n] * np.float32(2 / size)
        for k in range(size):
            change = factor * (rows[a, k] - rows[b, k])
            by_row[a, k] += change
            by_row[b, k] -= change
    for patch in range(len(rows)):
        for k in range(size):
            by_value[voxels[patch, k]] += by_row[patch, k]
