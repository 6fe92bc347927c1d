"""The cost of a set of moved points, and the force on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.measures.base import Comparison, Samples
from regviewer.measures.difference import SquaredDifference
from regviewer.registration.sampling import Sampler


@dataclass(frozen=True, eq=False)
class ImageCost:
    """A measure as a function of where the level's points go. Points are float32 (3, N), in the frame."""

    fixed: Samples
    sampler: Sampler
    comparison: Comparison

    def value(self, points: np.ndarray) -> float:
        return self.comparison(self.sampler(points)[0])[0]

    def value_and_force(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost, and ∂cost/∂points: it points uphill."""
        if isinstance(self.comparison, SquaredDifference):
            return self.sampler.squared_difference(points, self.fixed.values, self.fixed.weights)
        values, slopes = self.sampler(points)
        cost, by_value = self.comparison(values)
        return cost, self.sampler.force(slopes, by_value)
