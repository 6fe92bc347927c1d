"""Images of the entropy of each voxel's patch (Wachinger and Navab 2012; Kasiri 2016, section 5.3)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from regviewer.images.image import Image
from regviewer.parallel import in_chunks, kernel

TABLE_STEPS = 8192  # of √p: a look-up is far quicker than a logarithm for each bin of each voxel


def smootherstep(y: np.ndarray) -> np.ndarray:
    """ψ(y) = 6y⁵ − 15y⁴ + 10y³: under y for rare values, and over it for common ones."""
    return y**3 * (10 + y * (6 * y - 15))


def patch_entropy(
    image: Image, radius: int, bins: int, psi: Callable[[np.ndarray], np.ndarray] = np.positive
) -> np.ndarray:
    """−Σ p·log ψ(p) for the histogram p of each patch of a grey image in [0, 1].

    A voxel counts by a Gaussian of σ = radius / 3 in voxels of the finest axis, and is shared between
    its two nearest bins. Past its edge the image is constant.
    """
    bells = []
    for size, step in zip(image.grid.shape, image.grid.spacing_mm / image.grid.finest_mm, strict=True):
        reach = round(radius / step) if size > 1 else 0
        bell = np.exp(-4.5 * (np.arange(-reach, reach + 1) * step / radius) ** 2)
        bells.append((bell / bell.sum()).astype(np.float32))
    places = np.clip(image.voxels, 0, 0.99999).astype(np.float32) * np.float32(bins - 1)
    padded = np.pad(places, [(len(bell) // 2,) * 2 for bell in bells], mode="edge")
    p = np.linspace(0, 1, TABLE_STEPS + 1) ** 2
    information = (-p * np.log(np.maximum(psi(p), 1e-300))).astype(np.float32)
    entropy = np.empty(image.grid.shape, np.float32)
    slices, rows, columns = entropy.shape
    in_chunks(_entropy_of_rows, slices * rows, padded, *bells, bins, information, entropy, cost=20 * columns)
    return entropy


@kernel
def _entropy_of_rows(
    places: np.ndarray,
    over_slices: np.ndarray,
    over_rows: np.ndarray,
    over_columns: np.ndarray,
    bins: int,
    information: np.ndarray,
    entropy: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Neighbouring patches share all their columns but one, so each column is counted once."""
    columns, patch = np.empty((places.shape[2], bins), np.float32), np.empty(bins, np.float32)
    for line in range(start, stop):
        at, row = divmod(line, entropy.shape[1])
        columns[:] = 0
        for a in range(len(over_slices)):
            for b in range(len(over_rows)):
                weight, values = over_slices[a] * over_rows[b], places[at + a, row + b]
                for c in range(len(values)):
                    lower = np.uint32(values[c])
                    share = weight * (values[c] - np.float32(lower))
                    columns[c, lower] += weight - share
                    columns[c, lower + np.uint32(1)] += share
        for column in range(entropy.shape[2]):
            patch[:] = 0
            for c in range(len(over_columns)):
                weight, counts = over_columns[c], columns[column + c]
                for k in range(bins):
                    patch[k] += weight * counts[k]
            total = np.float32(0)
            for k in range(bins):
                total += information[
                    np.uint32(np.sqrt(abs(patch[k])) * np.float32(TABLE_STEPS) + np.float32(0.5))
                ]
            entropy[at, row, column] = total
