"""How alike the intensities of two images are, over the fixed voxels that both cover."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.images.image import Image
from regviewer.images.interpolation import Interpolator
from regviewer.quality.deformation import lattice_of
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import IDENTITY
from regviewer.transforms.resample import sample_grid

Range = tuple[float, float]

BINS, WINDOW = 64, 7
SLAB_VOXELS = 2_000_000


@dataclass(frozen=True)
class Similarity:
    """None is what cannot be measured: anything without overlap, or the PSNR of equal images."""

    mi: float | None = None  # in nats, on `BINS` bins over each image's range
    ncc: float | None = None
    mse: float | None = None
    psnr: float | None = None  # in dB, with the fixed image's range as the peak
    uqi: float | None = None  # Wang and Bovik 2002
    ssim: float | None = None  # Wang et al. 2004, with a uniform window


def measure_similarity(
    fixed: Image, moving: Image, transform: Transform, cancel: CancelToken | None = None
) -> Similarity:
    """Looks at every voxel, a slab at a time."""
    fixed, moving = fixed.grey(), moving.grey()
    ranges, read, grid = (
        (_range(fixed), _range(moving)),
        Interpolator(_measured(moving), fill=np.nan),
        fixed.grid,
    )
    lows, peak = np.array([[low] for low, _ in ranges]), ranges[0][1] - ranges[0][0]
    sides = np.where(np.array(grid.shape) >= WINDOW, WINDOW, 1)
    halo, thickness = sides[0] // 2, max(SLAB_VOXELS * grid.shape[0] // grid.size, 2 * WINDOW)
    table, moments, local = np.zeros((BINS, BINS)), np.zeros(6), np.zeros(3)
    for start in range(0, grid.shape[0], thickness):
        first, last = max(start - halo, 0), min(start + thickness + halo, grid.shape[0])
        slab = grid.subgrid((last - first, *grid.shape[1:]), (first, 0, 0))
        ours = _measured(Image(fixed.voxels[first:last], slab, fixed.info)).voxels
        both = np.stack([ours, sample_grid(read, transform, slab, cancel)], dtype=np.float64)
        known = np.isfinite(both[0]) & np.isfinite(both[1])
        own = slice(start - first, start - first + thickness)
        values = both[:, own][:, known[own]]
        table += _counted(values, ranges, BINS)
        a, b = values - lows  # small numbers keep the variances exact
        moments += a.sum(), b.sum(), a @ a, b @ b, a @ b, np.sum((values[0] - values[1]) ** 2)
        both[:, ~known] = 0
        local += _local_indices(both, known, sides, peak, cancel)
    if not (count := table.sum()):
        return Similarity()
    a, b, aa, bb, ab, mse = moments / count
    spread = (aa - a * a) * (bb - b * b)
    return Similarity(
        _information(table / count),
        float(np.clip((ab - a * b) / np.sqrt(spread), -1, 1)) if spread > 1e-18 * aa * bb else None,
        float(mse),
        float(10 * np.log10(peak**2 / mse)) if mse and peak else None,
        *((local[1:] / local[0]).tolist() if local[0] else ()),
    )


def joint_histogram(
    fixed: Image, moving: Image, transform: Transform, ranges: tuple[Range, Range], bins: int, count: int
) -> np.ndarray:
    """Of about `count` even points, how many have each fixed value (rows) and moving value (columns)."""
    lattice = lattice_of(fixed.grid, count)
    both = np.stack(
        [
            sample_grid(Interpolator(image.grey(), fill=np.nan), each, lattice)
            for image, each in ((fixed, IDENTITY), (moving, transform))
        ]
    )
    return _counted(both[:, np.isfinite(both).all(axis=0)], ranges, bins)


def _measured(image: Image) -> Image:
    """With NaN for padding."""
    if image.info.padding is None:
        return image
    return image.with_voxels(np.where(image.voxels == image.info.padding, np.float32(np.nan), image.voxels))


def _range(image: Image) -> Range:
    planes = (plane[np.isfinite(plane) & (plane != image.info.padding)] for plane in image.voxels)
    ends = [float(end) for values in planes if values.size for end in (values.min(), values.max())]
    return min(ends, default=0), max(ends, default=0)


def _counted(values: np.ndarray, ranges: tuple[Range, Range], bins: int) -> np.ndarray:
    rows, columns = (
        np.clip((each - low) * (bins / ((high - low) or 1)), 0, bins - 1).astype(np.intp)
        for each, (low, high) in zip(values, ranges, strict=True)
    )
    return np.bincount(rows * bins + columns, minlength=bins * bins).reshape(bins, bins)


def _information(table: np.ndarray) -> float:
    apart, used = np.outer(table.sum(axis=1), table.sum(axis=0)), table > 0
    return float(table[used] @ np.log(table[used] / apart[used]))


def _local_indices(
    both: np.ndarray, known: np.ndarray, sides: np.ndarray, peak: float, cancel: CancelToken | None
) -> np.ndarray:
    """The number of windows that are wholly known, and the sums of their UQI and SSIM."""
    from scipy.ndimage import minimum_filter, uniform_filter

    whole, size = minimum_filter(known, sides, mode="constant"), sides.prod()
    if size == 1:
        return np.zeros(3)

    def mean(values: np.ndarray) -> np.ndarray:
        raise_if_cancelled(cancel)
        return uniform_filter(values, sides)[whole]

    a, b = map(mean, both)
    product, squares = a * b, a * a + b * b
    covariance = (mean(both[0] * both[1]) - product) * (size / (size - 1))
    variances = (mean(both[0] ** 2 + both[1] ** 2) - squares) * (size / (size - 1))

    def index(dark: float, flat: float) -> float:
        brightness = (2 * product + dark) / (squares + dark)
        return float(brightness @ ((2 * covariance + flat) / (variances + flat)))

    # UQI has no constants, and takes 0/0 as 1. One just above the sums' rounding does the same.
    least = 1e-10 * max(both.max(), -both.min()) ** 2 + 1e-300
    return np.array(
        [len(a), index(least, least), index((0.01 * peak) ** 2 or least, (0.03 * peak) ** 2 or least)]
    )
