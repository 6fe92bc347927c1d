"""The quick check after every run: plain sentences on what is doubtful, and the figures behind them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.images.image import Image
from regviewer.parallel import one_blas_thread
from regviewer.quality.agreement import Agreement, measure_agreement
from regviewer.quality.deformation import Deformation, measure_deformation, overall_stretches
from regviewer.quality.overlay import body_points, sketch_pair
from regviewer.quality.wording import millimetres
from regviewer.registration.pair import Pair
from regviewer.transforms.base import Transform

SKETCH_VOXELS, BODY_POINTS, JACOBIAN_POINTS = 300_000, 8000, 100_000
THIN_SLICES = 8
LITTLE_OVERLAP = 0.4
LEAST_AGREEMENT, LEAST_AGREEMENT_IF_BLURRED = 0.62, 0.45
MOST_CORRECTION_MM = 2.8  # halfway between a good result and one that is 5 mm off
MOST_FROM_HEADERS_MM = 5.0
MOST_STRETCH = 1.5  # of lengths, over the whole body
MOST_VOLUME_CHANGE, MOST_STRAINED_SHARE = 6.0, 0.02


@dataclass(frozen=True)
class Assessment:
    warnings: list[str]  # empty when nothing is doubtful
    figures: dict[str, Any]  # ready for JSON; None stands for what could not be measured


def assess(
    fixed: Image,
    moving: Image,
    transform: Transform,
    *,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    cancel: CancelToken | None = None,
    jacobian_points: float = JACOBIAN_POINTS,
) -> Assessment:
    """Judge a transform from the two images alone."""
    with one_blas_thread():
        deformation = measure_deformation(transform, fixed.grid, jacobian_points, cancel)
        figures = asdict(deformation) | dict.fromkeys(
            ["overlap_share", "edge_agreement", "rigid_correction_mm"]
        )
        warnings = list(_about_folds(deformation))
        try:
            pair = sketch_pair(fixed, moving, fixed_mask, moving_mask, SKETCH_VOXELS)
        except RegViewerError as error:
            return Assessment([f"The match cannot be judged, since {error}.", *warnings], figures)
        body = body_points(pair.fixed, BODY_POINTS)
        warnings += _about_stretching(transform, body)
        if fixed.info.frame_of_reference and fixed.info.frame_of_reference == moving.info.frame_of_reference:
            warnings += _about_leaving_the_headers(transform, body)
        # A thin slab is compared on its own voxels: it would fall between those of the other image.
        if pair.moving.grid.shape[0] < min(THIN_SLICES, *pair.fixed.grid.shape):
            pair, transform = pair.swapped(), transform.inverse()
            body = body_points(pair.fixed, BODY_POINTS)
        overlap = figures["overlap_share"] = _overlap(pair, transform, body)
        if not overlap:
            return Assessment(["The registration has failed: the images do not overlap.", *warnings], figures)
        if overlap < LITTLE_OVERLAP:
            warnings.insert(
                0, f"The images overlap little: only {overlap:.0%} of the smaller one is covered."
            )
        agreement = measure_agreement(pair, transform, cancel)
    if agreement:
        figures["edge_agreement"] = agreement.edge_agreement
        figures["rigid_correction_mm"] = agreement.rigid_correction_mm
    return Assessment([*_about_match(agreement, pair), *warnings], figures)


def _overlap(pair: Pair, transform: Transform, body: np.ndarray) -> float:
    """The share of one image's body that the other image covers, for whichever is covered better."""
    share = float(pair.moving.grid.contains(transform.map(body)).mean())
    if share > 0.95:
        return share
    others = transform.inverse().map(body_points(pair.moving, BODY_POINTS // 2))
    return max(share, float(pair.fixed.grid.contains(others).mean()))


def _about_match(agreement: Agreement | None, pair: Pair) -> Iterator[str]:
    if agreement is None:
        yield "The match cannot be judged: the images show no structure in the same place."
        return
    # A blurred image, such as PET, shares fewer edges with the other however well it is aligned.
    blurred = max(pair.fixed.grid.finest_mm, pair.moving.grid.finest_mm) > 0.7 * agreement.voxel_mm
    correction = agreement.rigid_correction_mm
    if correction > np.clip(MOST_CORRECTION_MM, 0.3 * agreement.voxel_mm, 0.7 * agreement.voxel_mm):
        if agreement.edge_agreement > LEAST_AGREEMENT_IF_BLURRED:
            yield (
                "The alignment is probably off: the images would match better after a shift or turn "
                f"of about {millimetres(correction)}."
            )
            return
    elif agreement.edge_agreement > (LEAST_AGREEMENT_IF_BLURRED if blurred else LEAST_AGREEMENT):
        return
    yield "The registration has probably failed: the edges of the two images do not line up."


def _about_folds(deformation: Deformation) -> Iterator[str]:
    if deformation.mirrored:
        yield "The transform is a mirror: left and right may be swapped."
    if share := deformation.folded_share:
        amount = f"{share:.1%}" if share >= 0.001 else "less than 0.1%"
        yield f"The transform folds tissue over itself, in {amount} of the image."


def _about_leaving_the_headers(transform: Transform, body: np.ndarray) -> Iterator[str]:
    """A hybrid scanner places PET on CT better than their few shared edges can."""
    distance = float(np.linalg.norm(transform.map(body) - body, axis=1).mean())
    if distance > MOST_FROM_HEADERS_MM:
        yield (
            f"The images share a frame of reference, and this alignment is {millimetres(distance)} from "
            "the scanner's. Unless the patient moved, the scanner's is likely the better one."
        )


def _about_stretching(transform: Transform, body: np.ndarray) -> Iterator[str]:
    least, most = overall_stretches(transform, body)
    if max(most, 1 / max(least, 1e-9)) > MOST_STRETCH:
        factor = most if most * least >= 1 else least
        yield f"The stretching is implausible: lengths change by a factor of {factor:.2g} over the whole image."
        return
    volumes = np.abs(np.linalg.det(transform.jacobian(body)))
    usual = np.median(volumes)
    share = np.mean((volumes > usual * MOST_VOLUME_CHANGE) | (volumes < usual / MOST_VOLUME_CHANGE))
    if share > MOST_STRAINED_SHARE:
        yield (
            f"The stretching is implausible: {share:.0%} of the tissue grows or shrinks "
            f"more than {MOST_VOLUME_CHANGE:g} times in volume."
        )
