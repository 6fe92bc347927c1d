"""The error that is left in each region, estimated with no ground truth.

Each neighbourhood is shifted until its edges match best, and the length of that shift is the estimate.
Where no one shift stands out from the others, the error is unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regviewer.errors import CancelToken
from regviewer.images.bands import smooth
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo
from regviewer.images.interpolation import Interpolator
from regviewer.images.pyramid import voxel_size_for
from regviewer.parallel import one_blas_thread
from regviewer.quality.matching import Matches, match_blocks
from regviewer.quality.overlay import Overlay, even_lattice
from regviewer.registration.automatic import SAME_MODALITY, contrast_agreement
from regviewer.registration.pair import Pair, prepare_pair
from regviewer.registration.region import working_region
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import IDENTITY


class Search(NamedTuple):
    """The size of one level's lattice, and the arguments of `match_blocks` on it."""

    voxels: int
    cell: int
    reach: int
    window: float


VOLUME_SEARCHES = Search(8000, 2, 3, 1.0), Search(64_000, 3, 2, 0.7), Search(500_000, 4, 2, 0.6)
PLANE_SEARCHES = Search(2000, 4, 3, 1.2), Search(12_000, 5, 3, 1.0), Search(70_000, 6, 3, 1.0)
PRICE, PULL = 0.01, 0.02  # in score, for each voxel from no shift and from the neighbours' shift
LEAST_STRUCTURE, LEAST_SCORE, LEAST_LEAD = 0.03, 0.2, 0.05
FAR_GAIN = 0.15  # the share of the mismatch that a long shift must remove, beyond what a short one does
FEW_JUDGED, WIDE_WINDOW, WIDE_DOUBT = 0.35, 2.0, 0.35
MOST_SPOTS = 10


@dataclass(frozen=True, eq=False)
class Spot:
    """A place where the images match clearly better after a shift."""

    point: np.ndarray  # in the fixed image
    shift: np.ndarray  # in mm: the moving image shows at point + shift what the fixed one shows at point

    @property
    def error_mm(self) -> float:
        return float(np.linalg.norm(self.shift))


@dataclass(frozen=True, eq=False)
class Misalignment:
    errors: Image  # in mm, in the fixed image's space; NaN is unknown
    spots: tuple[Spot, ...]  # the worst and surest first
    judged_share: float  # of the places where both images have structure
    scale_mm: float  # an error that is large for images of this size: the top of a colour scale

    @property
    def coverage(self) -> str:
        return f"The error could be estimated in {self.judged_share:.0%} of the places that show structure."

    @cached_property
    def _read(self) -> Interpolator:
        known = np.isfinite(self.errors.voxels)
        layers = np.stack([np.where(known, self.errors.voxels, 0), known], axis=-1, dtype=np.float32)
        return Interpolator(Image(layers, self.errors.grid), fill=0)

    @cached_property
    def finer(self) -> Image:
        """The same map in smaller voxels, for display."""
        grid = self.errors.grid.with_spacing(self.errors.grid.spacing_mm / 3)
        return Image(self.at(grid.points()).reshape(grid.shape), grid, self.errors.info)

    def at(self, points: ArrayLike) -> np.ndarray:
        """The estimate in mm at fixed points of shape (..., 3); NaN is unknown."""
        total, share = np.moveaxis(self._read(points), -1, 0)
        return np.where(share > 0.5, total / np.maximum(share, 0.5), np.nan)


def map_misalignment(
    fixed: Image,
    moving: Image,
    transform: Transform,
    *,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    on_progress: Callable[[float], object] | None = None,
    cancel: CancelToken | None = None,
) -> Misalignment:
    """Search from coarse to fine for long shifts, and afresh on the finest lattice for short ones."""
    with one_blas_thread():
        pair = prepare_pair(fixed.grey(), moving.grey(), fixed_mask, moving_mask)
        region = working_region(pair, transform)
        usual = PLANE_SEARCHES if region.is_2d else VOLUME_SEARCHES

        def searched(searches: Sequence[Search], doubt: float) -> Misalignment:
            correction: Transform = IDENTITY
            for search in searches:
                far = _estimate(pair, transform, correction, region, search, cancel)
                cells = far.matches.cells
                correction = Field(cells, smooth(far.vectors.reshape(*cells.shape, 3), 0.7))
                if on_progress and searches is usual:
                    on_progress(0.6 * (search.voxels / searches[-1].voxels) ** 0.5)
            return _judged(_estimate(pair, transform, IDENTITY, region, searches[-1], cancel), far, doubt)

        fine = searched(usual, 1)
        if fine.judged_share > FEW_JUDGED or contrast_agreement(pair, transform, region) > SAME_MODALITY:
            return fine
        # Two modalities may share only some coarse edges. Wider neighbourhoods find those, but are
        # a last resort: they give a sliding organ the error of its surroundings.
        wide = searched([each._replace(window=WIDE_WINDOW) for each in usual[:-1]], WIDE_DOUBT)
        return max(fine, wide, key=lambda each: each.judged_share)


class _Estimate(NamedTuple):
    matches: Matches
    vectors: np.ndarray  # each cell's whole shift, in mm
    scores: np.ndarray
    leads: np.ndarray


def _estimate(
    pair: Pair,
    transform: Transform,
    correction: Transform,
    region: Grid,
    search: Search,
    cancel: CancelToken | None,
) -> _Estimate:
    detail_mm = max(region.finest_mm, pair.moving.grid.finest_mm)
    lattice = even_lattice(region, max(voxel_size_for(region, search.voxels), detail_mm))
    overlay = Overlay.of(pair, chain(correction, transform), lattice, cancel)
    matches = match_blocks(overlay, search.cell, search.reach, search.window, cancel)
    shifts, points = _coherent_shifts(matches), matches.cells.points()
    vectors = correction.map(points + matches.in_world(shifts)) - points
    return _Estimate(matches, vectors, matches.score_at(shifts), matches.lead_at(shifts))


def _coherent_shifts(matches: Matches) -> np.ndarray:
    """Best shifts, each drawn towards those of its surer neighbours (after Heinrich et al. 2014)."""
    shifts = matches.best_shifts(PRICE)
    typical = matches.scores.mean(axis=1)
    for _ in range(2):
        sureness = np.maximum(matches.score_at(shifts) - typical, 1e-3)[:, None] ** 2
        pooled = smooth(np.hstack([shifts * sureness, sureness]).reshape(*matches.cells.shape, 4), 1.0)
        expected = (pooled[..., :3] / pooled[..., 3:]).reshape(-1, 3)
        shifts = matches.best_shifts(PULL, expected.astype(np.float64))
    return shifts


def _judged(near: _Estimate, far: _Estimate, doubt: float) -> Misalignment:
    """`doubt` scales what a match must score, and lead by, to be believed."""
    cells, voxel_mm = near.matches.cells, near.matches.lattice.finest_mm
    went_far = far.scores - near.scores > FAR_GAIN * (1 - far.scores)
    vectors = np.where(went_far[:, None], far.vectors, near.vectors)
    errors = np.linalg.norm(vectors, axis=1)
    scores, leads = np.where(went_far, far.scores, near.scores), np.where(went_far, far.leads, near.leads)
    apart = np.linalg.norm(far.vectors - near.vectors, axis=1) > 2 * voxel_mm
    undecided = apart & ~went_far & (far.scores > near.scores)
    # An empty cell beside an edge matches too, but by its neighbours' structure.
    own = near.matches.own_structure
    structured = (near.matches.structure > LEAST_STRUCTURE) & (own > LEAST_STRUCTURE / 3)
    # A long shift was chosen from among more, so it is likelier to have won by chance.
    stands_out = leads > doubt * LEAST_LEAD * np.clip(errors / (3 * voxel_mm), 1, 2)
    known = structured & (scores > doubt * LEAST_SCORE) & stands_out & ~undecided

    def nearby(values: np.ndarray) -> np.ndarray:
        return smooth(values.reshape(cells.shape), 0.8).ravel()

    known &= nearby(known) > 0.5 * nearby(structured)  # a lone match among failures is chance too
    gains = np.maximum(scores - near.matches.unshifted, 0)
    # At the image's border tissue leaves the field of view, and there is little to mend.
    inner = np.zeros(cells.shape, bool)
    inner[tuple(slice(1, -1) if size > 4 else slice(None) for size in cells.shape)] = True
    weight = np.where(inner.ravel(), 1, 0.05)
    evidence = nearby(weight * known * errors * gains * leads) * weight
    evidence *= known & (errors > 0.75 * voxel_mm) & (gains > 0.05)
    evidence *= np.minimum(own / (3 * LEAST_STRUCTURE), 1)
    return Misalignment(
        Image(np.where(known, errors, np.nan).astype("f").reshape(cells.shape), cells, ImageInfo(units="mm")),
        _spots(cells, evidence, vectors),
        float(known.sum() / max(structured.sum(), 1)),
        float(f"{cells.size_mm / 40:.1g}"),
    )


def _spots(cells: Grid, evidence: np.ndarray, vectors: np.ndarray) -> tuple[Spot, ...]:
    points = cells.points()
    spots: list[Spot] = []
    while len(spots) < MOST_SPOTS and evidence.any():
        worst = int(evidence.argmax())
        spots.append(Spot(points[worst], vectors[worst]))
        evidence = evidence * (np.linalg.norm(points - points[worst], axis=1) > 3.5 * cells.finest_mm)
    return tuple(spots)
