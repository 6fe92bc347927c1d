"""Block matching: how well each neighbourhood of an overlay would match after each small shift."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.images.bands import smooth
from regviewer.images.grid import Grid
from regviewer.parallel import in_chunks, kernel
from regviewer.quality.overlay import Overlay

FLAT = 0.02  # added to a block's mean squared descriptor, so that a flat block matches nothing
RIVAL = 2


@dataclass(frozen=True, eq=False)
class Matches:
    """One row for each voxel of `cells`. A score is a correlation of edge directions, from −1 to 1."""

    cells: Grid
    lattice: Grid  # the overlay's grid, in whose voxels the shifts count
    reaches: np.ndarray  # the longest shift along each axis
    scores: np.ndarray  # (cells, shifts)
    structure: np.ndarray  # the mean squared descriptor, from 0 to 1, in whichever image has less
    own_structure: np.ndarray  # the same for the fixed image in the cell alone, without its neighbours

    @cached_property
    def shifts(self) -> np.ndarray:
        return _shifts(self.reaches)

    @property
    def unshifted(self) -> np.ndarray:
        return self.scores[:, self.scores.shape[1] // 2]

    def best_shifts(self, price: float, expected: np.ndarray | None = None) -> np.ndarray:
        """Each cell's best shift, to a fraction of a voxel, when each voxel from `expected` costs `price`.

        Along an edge all shifts match alike, and the price then picks the nearest one.
        """
        expected = np.zeros((len(self.scores), 3)) if expected is None else expected
        best = np.empty_like(expected)
        sides = 2 * self.reaches + 1
        in_chunks(_peaks, len(best), self.scores, sides, expected, price, best, cost=self.scores.shape[1])
        return best

    def score_at(self, shifts: np.ndarray) -> np.ndarray:
        nearest = (np.rint(shifts) + self.reaches).astype(int)
        columns = np.ravel_multi_index(tuple(nearest.T), tuple(2 * self.reaches + 1), mode="clip")
        return self.scores[np.arange(len(columns)), columns]

    def lead_at(self, shifts: np.ndarray) -> np.ndarray:
        """By how much each shift beats all others at least `RIVAL` voxels away; nothing, along a lone edge."""
        nearest = np.rint(shifts).astype(np.float32)
        squared = np.sum(nearest**2, axis=1)[:, None] - 2 * nearest @ self.shifts.T.astype(np.float32)
        rivals = squared + np.sum(self.shifts**2, axis=1, dtype=np.float32) >= RIVAL**2
        return self.score_at(shifts) - self.scores.max(axis=1, where=rivals, initial=0)

    def in_world(self, shifts: np.ndarray) -> np.ndarray:
        """Shifts in mm: the moving image shows at x + shift what the fixed one shows at x."""
        return shifts @ self.lattice.world_from_voxel[:3, :3].T


def match_blocks(
    overlay: Overlay, cell: int, reach: int, window: float = 0.0, cancel: CancelToken | None = None
) -> Matches:
    """Try shifts of up to `reach` voxels, on cubes of `cell` voxels pooled by a Gaussian of `window` cells."""
    shape = np.array(overlay.grid.shape)
    sides, reaches = np.minimum(cell, shape), np.minimum(reach, shape // 2)
    counts = -(-shape // sides)
    before = (counts * sides - shape) // 2
    margins = np.column_stack([before, counts * sides - shape - before])
    fixed = np.pad(overlay.fixed, [*margins, (0, 0)])
    moving = np.pad(overlay.moving, [*(margins + reaches[:, None]), (0, 0)])
    offsets = _shifts(reaches) + reaches

    def pooled(
        ours: np.ndarray, theirs: np.ndarray, offsets: np.ndarray, window: float = window
    ) -> np.ndarray:
        sums = np.empty((*counts, len(offsets)), np.float32)

        def fill(start: int, stop: int) -> None:
            for layer in range(start, stop):
                raise_if_cancelled(cancel)
                _correlate(ours, theirs, sides, offsets, layer, sums)

        in_chunks(fill, counts[0], cost=ours.size)
        return smooth(sums, window).reshape(-1, len(offsets))

    own_energy = pooled(fixed, fixed, np.zeros((1, 3), offsets.dtype), 0)
    fixed_energy = smooth(own_energy.reshape(counts), window).reshape(-1, 1)
    squares = np.einsum("...c,...c->...", moving, moving)[..., None]
    moving_energy = pooled(np.ones((*fixed.shape[:3], 1), np.float32), squares, offsets)
    structure = np.minimum(fixed_energy[:, 0], moving_energy[:, len(offsets) // 2])
    scores = pooled(fixed, moving, offsets) / np.sqrt((fixed_energy + FLAT) * (moving_energy + FLAT))
    cells = overlay.grid.subgrid(counts, (sides - 1) / 2 - before, sides)
    return Matches(cells, overlay.grid, reaches, scores, structure, own_energy[:, 0])


def _shifts(reaches: np.ndarray) -> np.ndarray:
    return np.array(list(product(*(range(-reach, reach + 1) for reach in reaches))))


@kernel
def _correlate(
    fixed: np.ndarray,
    moving: np.ndarray,
    sides: np.ndarray,
    offsets: np.ndarray,
    layer: int,
    sums: np.ndarray,
) -> None:
    """For one layer of cells, the mean of fixed·moving over each cell at each offset."""
    channels = fixed.shape[3]
    ours, theirs = fixed.reshape(-1), moving.reshape(-1)
    length, run = np.uint64(fixed.shape[2] * channels), np.uint64(sides[2] * channels)
    totals = np.empty(length, np.float32)  # whole rows at a time are long enough for vector instructions
    share = np.float32(1 / (sides[0] * sides[1] * sides[2]))
    for row in range(sums.shape[1]):
        for n in range(len(offsets)):
            totals[:] = 0
            for a in range(layer * sides[0], (layer + 1) * sides[0]):
                for b in range(row * sides[1], (row + 1) * sides[1]):
                    here = np.uint64(a * fixed.shape[1] + b) * length
                    line = (a + offsets[n, 0]) * moving.shape[1] + b + offsets[n, 1]
                    there = np.uint64((line * moving.shape[2] + offsets[n, 2]) * channels)
                    for k in range(length):
                        totals[k] += ours[here + k] * theirs[there + k]
            for column in range(sums.shape[2]):
                total, first = np.float32(0), np.uint64(column) * run
                for k in range(run):
                    total += totals[first + k]
                sums[layer, row, column, n] = share * total


@kernel
def _peaks(
    scores: np.ndarray,
    sides: np.ndarray,
    expected: np.ndarray,
    price: float,
    best: np.ndarray,
    start: int,
    stop: int,
) -> None:
    strides = (sides[1] * sides[2], sides[2], 1)
    for cell in range(start, stop):
        top, peak, n = -np.inf, 0, 0
        for a in range(sides[0]):
            for b in range(sides[1]):
                across = (a - sides[0] // 2 - expected[cell, 0]) ** 2
                across += (b - sides[1] // 2 - expected[cell, 1]) ** 2
                for c in range(sides[2]):
                    if scores[cell, n] > top:
                        along = (c - sides[2] // 2 - expected[cell, 2]) ** 2
                        value = scores[cell, n] - price * np.sqrt(across + along)
                        if value > top:
                            top, peak = value, n
                    n += 1
        for axis in range(3):
            index = peak // strides[axis] % sides[axis]
            best[cell, axis] = index - sides[axis] // 2
            if 0 < index < sides[axis] - 1:  # the top of a parabola through the peak and its neighbours
                low, high = scores[cell, peak - strides[axis]], scores[cell, peak + strides[axis]]
                bend = max(2 * scores[cell, peak] - low - high, 0.0) + price
                best[cell, axis] += min(max((high - low) / (2 * bend), -0.5), 0.5)
