"""The quick check after every run: plain sentences on what is doubtful, and the figures behind them."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from regviewer.errors import CancelToken
from regviewer.images.image import Image
from regviewer.quality.deformation import lattice_of, measure_deformation
from regviewer.transforms.base import Transform

JACOBIAN_POINTS = 100_000
LITTLE_OVERLAP = 0.3


@dataclass(frozen=True)
class Assessment:
    warnings: list[str]  # empty when nothing is doubtful
    figures: dict[str, Any]  # ready for JSON


def assess(
    fixed: Image,
    moving: Image,
    transform: Transform,
    *,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    cancel: CancelToken | None = None,
) -> Assessment:
    """Judge a transform from the two images alone."""
    deformation = measure_deformation(transform, fixed.grid, JACOBIAN_POINTS, cancel)
    overlap = max(
        float(moving.grid.contains(transform.map(lattice_of(fixed.grid, 1000).points())).mean()),
        float(fixed.grid.contains(transform.inverse().map(lattice_of(moving.grid, 1000).points())).mean()),
    )
    warnings = []
    if deformation.mirrored:
        warnings.append("The transform mirrors the image: left and right may be swapped.")
    if overlap < LITTLE_OVERLAP:
        warnings.append(f"The images overlap little: only {overlap:.0%} of the smaller one is covered.")
    if deformation.folded_share:
        warnings.append("The transform folds tissue over itself.")
    return Assessment(warnings, {**asdict(deformation), "overlap_share": overlap})
