"""The rational cubic spline: a B-spline with a weight on each control point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.images.grid import Grid
from regviewer.transforms.base import Transform
from regviewer.transforms.displacement import BSpline


@dataclass(frozen=True, eq=False)
class Nurbs(Transform):
    """x ↦ x + Σ Bᵢ(x)·wᵢ·vᵢ / Σ Bᵢ(x)·wᵢ, for the `vectors` v and `weights` w of a `BSpline`'s grid."""

    grid: Grid
    vectors: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        if self.vectors.shape != (*self.grid.shape, 3) or self.weights.shape != self.grid.shape:
            raise RegViewerError(f"the vectors or the weights do not fit a grid of {self.grid.shape}")
        if not np.all((self.weights > 0) & np.isfinite(self.weights)):
            raise RegViewerError("the weights of a NURBS must be positive numbers")

    @cached_property
    def numerator(self) -> BSpline:
        """The spline that displaces by Σ Bᵢ·wᵢ·vᵢ."""
        return BSpline(self.grid, self.vectors * self.weights[..., None])

    @cached_property
    def denominator(self) -> BSpline:
        """The spline that displaces by Σ Bᵢ·wᵢ along every axis."""
        return BSpline(self.grid, np.repeat(self.weights[..., None], 3, axis=3))

    def _map(self, points: np.ndarray) -> np.ndarray:
        return points + (self.numerator.map(points) - points) / (self.denominator.map(points) - points)

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        above, below = (part.map(points) - points for part in (self.numerator, self.denominator))
        by_above, by_below = (
            part.jacobian(points) - np.eye(3) for part in (self.numerator, self.denominator)
        )
        return np.eye(3) + (by_above - (above / below)[:, :, None] * by_below) / below[:, :, None]
