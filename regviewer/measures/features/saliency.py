"""How much each place stands out: the utilities of `qmi`, `emi` and `sr-emi` (Pradhan 2016, chapters 2 and 3)."""

from __future__ import annotations

from itertools import product

import numpy as np

from regviewer.images.image import Image
from regviewer.images.pyramid import shrink_onto
from regviewer.measures.features.directions import around, six_orientations
from regviewer.parallel import in_chunks, kernel

MOST_CENTRES = 40_000  # regions overlap so much that a large image needs one only at every few voxels
INTENSITY_BINS, DIRECTION_BINS = 16, 36
DARK = 0.1  # added to a region's mean, or the noise of air would have the highest σ / μ


def scale_saliency(image: Image, radius: int) -> np.ndarray:
    """Kadir and Brady's H(s)·s·Σ|p(s) − p(s − 1)|, at the radius s from 2 up whose entropy H is highest."""
    regions = _Regions(image, radius)
    shells, ends = regions.nested(np.eye(3), np.arange(1, radius + 1))
    bins = np.clip(image.voxels * INTENSITY_BINS, 0, INTENSITY_BINS - 1).astype(np.uint8)
    found = np.empty(len(regions.centres), np.float32)
    arguments = regions.padded(bins), regions.centres, shells, ends, found
    in_chunks(_scale_saliency, len(found), *arguments, cost=len(shells))
    return regions.everywhere(found)


def affine_saliency(image: Image, radius: int, axis_ratio: float) -> np.ndarray:
    """The highest σ/μ × entropy of gradient directions among ellipses of several sizes and orientations.

    The ellipses have the area of circles of half the radius and of the whole; the circles compete too.
    In a volume they are ellipsoids with one short axis.
    """
    stretch = axis_ratio ** (-1 / (2 if image.grid.is_2d else 3))
    regions = _Regions(image, radius * stretch)
    shapes = [
        (np.eye(3) + (1 / axis_ratio - 1) * np.outer(short, short)) / stretch
        for short in six_orientations(image.grid.shape)
    ]
    direction, magnitude = gradient_directions(image)
    fields = [regions.padded(each) for each in (image.voxels.astype(np.float32), direction, magnitude)]
    found = np.zeros(len(regions.centres), np.float32)
    for shape in np.eye(3), *shapes:
        shells, ends = regions.nested(shape, np.array([radius / 2, radius]))
        in_chunks(
            _region_saliency, len(found), *fields, regions.centres, shells, ends, found, cost=len(shells)
        )
    return regions.everywhere(found)


def gradient_directions(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's nearest of 36 directions, and its gradient's length."""
    gradient = np.zeros((image.grid.size, 3), np.float32)
    for axis in np.flatnonzero(np.array(image.grid.shape) > 1):
        gradient[:, axis] = np.gradient(image.voxels, float(image.grid.spacing_mm[axis]), axis=axis).ravel()
    directions = around(image.grid.shape, DIRECTION_BINS).T.astype(np.float32)
    blocks = np.array_split(gradient, 1 + len(gradient) // 8192)
    nearest = np.concatenate([np.argmax(block @ directions, axis=1).astype(np.uint8) for block in blocks])
    lengths = np.sqrt(np.einsum("ni,ni->n", gradient, gradient))
    return nearest.reshape(image.grid.shape), lengths.reshape(image.grid.shape)


class _Regions:
    """Centres and the voxels around them, as flat indices. Lengths are in voxels of the finest axis."""

    def __init__(self, image: Image, reach: float) -> None:
        self._grid = grid = image.grid
        shape, self._steps = np.array(grid.shape), grid.spacing_mm / grid.finest_mm
        self._margin = np.where(shape > 1, reach / self._steps + 1e-6, 0).astype(int)
        sides = shape + 2 * self._margin
        self._strides = np.array([sides[1] * sides[2], sides[2], 1])
        gap = 1
        while np.prod(np.ceil(shape / (every := np.maximum(gap // self._steps, 1)))) > MOST_CENTRES:
            gap += 1
        first = (shape - 1) % every // 2
        self._sparse = grid.subgrid((shape - 1) // every + 1, first, every)
        indices = np.indices(self._sparse.shape).reshape(3, -1).T * every + first + self._margin
        self.centres = indices.astype(np.int64) @ self._strides

    def padded(self, volume: np.ndarray) -> np.ndarray:
        return np.pad(volume, np.column_stack([self._margin] * 2), mode="edge").ravel()

    def nested(self, shape: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Offsets x in the order of |shape·x|, and how many of them lie within each radius."""
        offsets = np.array(list(product(*(range(-n, n + 1) for n in self._margin))))
        lengths = np.linalg.norm(offsets * self._steps @ shape, axis=1)
        order = np.argsort(lengths, kind="stable")
        ends = np.searchsorted(lengths[order], radii + 1e-6)
        return offsets[order[: ends[-1]]] @ self._strides, ends

    def everywhere(self, at_centres: np.ndarray) -> np.ndarray:
        return shrink_onto(Image(at_centres.reshape(self._sparse.shape), self._sparse), self._grid).voxels


@kernel
def _bits(counts: np.ndarray) -> float:
    total, entropy = counts.sum(), 0.0
    for count in counts:
        if count > 0:
            entropy -= count / total * np.log2(count / total)
    return entropy


@kernel
def _scale_saliency(
    bins: np.ndarray,
    centres: np.ndarray,
    shells: np.ndarray,
    ends: np.ndarray,
    found: np.ndarray,
    start: int,
    stop: int,
) -> None:
    counts, before = np.empty(INTENSITY_BINS, np.float32), np.empty(INTENSITY_BINS, np.float32)
    for n in range(start, stop):
        counts[:], peak, done = 0, -1.0, 0
        for scale, end in enumerate(ends):
            before[:] = counts
            for offset in shells[done:end]:
                counts[bins[np.uint64(centres[n] + offset)]] += 1
            entropy = _bits(counts)
            if scale > 0 and entropy > peak:
                change = 0.0
                for k in range(INTENSITY_BINS):
                    change += abs(counts[k] / end - before[k] / done)
                peak, found[n] = entropy, entropy * (scale + 1) * change
            done = end


@kernel
def _region_saliency(
    values: np.ndarray,
    directions: np.ndarray,
    magnitudes: np.ndarray,
    centres: np.ndarray,
    shells: np.ndarray,
    ends: np.ndarray,
    found: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Raise `found` to the saliency of any of these nested regions that has more."""
    counts = np.empty(DIRECTION_BINS, np.float32)
    for n in range(start, stop):
        counts[:], total, squares, done = 0, 0.0, 0.0, 0
        for end in ends:
            for offset in shells[done:end]:
                at = np.uint64(centres[n] + offset)
                counts[directions[at]] += magnitudes[at]
                total, squares = total + values[at], squares + np.float64(values[at]) ** 2
            mean, done = total / end, end
            variation = np.sqrt(max(squares / end - mean * mean, 0)) / (abs(mean) + DARK)
            found[n] = max(found[n], variation * _bits(counts))
