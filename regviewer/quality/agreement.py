"""Whether two images agree as a whole, judged by edge directions and not by the measure that aligned them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.images.bands import smooth
from regviewer.images.pyramid import voxel_size_for
from regviewer.quality.matching import Matches, match_blocks
from regviewer.quality.overlay import Overlay, even_lattice
from regviewer.registration.pair import Pair
from regviewer.registration.region import working_region
from regviewer.transforms.base import Transform
from regviewer.transforms.displacement import cubic_basis

LATTICE_VOXELS, PLANE_PIXELS = 40_000, 10_000
WINDOW = 0.6  # blocks


@dataclass(frozen=True)
class Agreement:
    edge_agreement: float  # 0 by chance; 1 if no block would match better after any shift of its own
    rigid_correction_mm: float  # how far the turn and shift that match best would move tissue, on average
    voxel_mm: float  # of the lattice on which this was judged


def measure_agreement(
    pair: Pair, transform: Transform, cancel: CancelToken | None = None
) -> Agreement | None:
    """None if the images have no structure in the same place."""
    try:
        region = working_region(pair, transform)
    except RegViewerError:
        return None
    lattice = even_lattice(region, voxel_size_for(region, PLANE_PIXELS if region.is_2d else LATTICE_VOXELS))
    overlay = Overlay.of(pair, transform, lattice, cancel)
    matches = match_blocks(overlay, 8 if region.is_2d else 4, 2, cancel=cancel)
    # One small block finds some good match by chance; together with its neighbours it does not.
    scores: np.ndarray = smooth(matches.scores.reshape(*matches.cells.shape, -1), WINDOW).reshape(
        matches.scores.shape
    )
    typical = scores.mean(axis=1)
    possible = matches.structure @ (scores.max(axis=1) - typical)
    if not possible > 1e-3:
        return None
    reached = matches.structure @ (scores[:, scores.shape[1] // 2] - typical)
    return Agreement(float(reached / possible), _rigid_correction_mm(matches), lattice.finest_mm)


def _rigid_correction_mm(matches: Matches) -> float:
    """Climb the sum of all blocks' scores, each read at the shift that one small rigid motion gives it."""
    from scipy.optimize import minimize

    used = matches.structure > 1e-3 * matches.structure.max()
    weights, lattice = matches.structure[used], matches.lattice
    scores = matches.scores[used].reshape(-1, *(2 * matches.reaches + 1))
    arms = lattice.to_voxel(matches.cells.points()[used]) * lattice.spacing_mm
    arms -= np.average(arms, 0, weights)
    arms /= np.sqrt(np.average(np.sum(arms**2, axis=1), weights=weights)) + 1e-9
    turns = np.cross(np.eye(3), arms[:, None]).transpose(0, 2, 1)
    by_motion = np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)
    by_motion *= ((matches.reaches > 0) * lattice.finest_mm / lattice.spacing_mm)[:, None]

    def blend(shifts: np.ndarray, reach: int) -> np.ndarray:
        taps = cubic_basis(np.clip(shifts, -reach, reach)[:, None] - np.arange(-reach, reach + 1))
        return taps / taps.sum(axis=1, keepdims=True)

    def cost(motion: np.ndarray) -> tuple[float, np.ndarray]:
        read = scores[..., None]  # the last axis collects the value and its slope along each axis
        for shifts, reach in zip((by_motion @ motion).T, matches.reaches, strict=True):
            slope = (blend(shifts + 0.01, reach) - blend(shifts - 0.01, reach)) / 0.02
            along = np.stack([blend(shifts, reach), slope], axis=1)
            both = (along @ read.reshape(*read.shape[:2], -1)).reshape(len(read), 2, *read.shape[2:])
            read = np.concatenate([both[:, 0], both[:, 1, ..., :1]], axis=-1)
        gain = 10 / len(read)  # about the inverse curvature, so that the first step has the right size
        return -gain * read[:, 0].sum(), -gain * np.einsum("ni,nij->j", read[:, 1:], by_motion)

    motion = minimize(cost, np.zeros(6), jac=True, method="L-BFGS-B", options={"maxiter": 12, "ftol": 1e-6}).x
    return float(np.average(np.linalg.norm(matches.in_world(by_motion @ motion), axis=1), weights=weights))
