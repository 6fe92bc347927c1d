"""Mutual information within parts of the image, which a bias field hardly changes (Kasiri 2016, 4.2)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from regviewer.measures.base import Comparison, Samples
from regviewer.measures.histogram import (
    HistogramComparison,
    HistogramMeasure,
    JointHistogram,
    Parzen,
    TableValue,
    safe_log,
)
from regviewer.settings import setting

SPARSE = 0.25  # a region with less than this share of the usual weight has too few samples to count alone


def stacked_information(tables: np.ndarray, factors: np.ndarray) -> TableValue:
    """Σ factor × mass × MI over a stack of joint histograms, a table's mass being its sum."""
    fixed, moving = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    derivative = safe_log(tables) - (safe_log(fixed) - safe_log(fixed.sum(axis=1, keepdims=True)))
    derivative -= safe_log(moving)
    derivative *= factors[:, None, None]
    return TableValue(float(np.vdot(tables, derivative)), derivative.reshape(-1, tables.shape[2]))


@dataclass(frozen=True)
class RegionalHistograms(HistogramMeasure):
    """One joint histogram for each box of the image, stacked along the table's rows."""

    regions: int = setting(4, "Boxes along the image's longest side.", low=1, high=12)

    @abstractmethod
    def factors(self, masses: np.ndarray) -> np.ndarray:
        """Each box's weight in the sum, divided by its share of the samples."""

    def similarity(self, joint: JointHistogram) -> TableValue:
        bins = joint.table.shape[1] - 3
        tables = joint.table.reshape(-1, bins, bins + 3)
        return stacked_information(tables, self.factors(tables.sum(axis=(1, 2))))

    def bind(self, fixed: Samples) -> Comparison:
        offsets = fixed.positions - fixed.positions.min(axis=1, keepdims=True)
        sides = offsets.max(axis=1) + 1e-6
        across = np.maximum(np.round(self.regions * sides / sides.max()), 1).astype(int)
        boxes = np.ravel_multi_index(
            tuple((offsets * (across / sides)[:, None]).astype(int)), across, mode="clip"
        )
        count = int(across.prod())
        bins = self.bins_for(fixed, count)
        rows = boxes * bins + Parzen.of(fixed.values[:, 0], bins).rows
        return HistogramComparison(Parzen(rows, count * bins, bins), fixed.weights, self.similarity)


@dataclass(frozen=True)
class LocalMutualInformation(RegionalHistograms):
    """The mean of the mutual information of local boxes (Klein et al. 2008)."""

    name = "lmi"

    regions: int = setting(6, "Boxes along the image's longest side.", low=1, high=12)

    def factors(self, masses: np.ndarray) -> np.ndarray:
        counted = masses >= SPARSE * masses[masses > 0].mean()
        return counted / (np.maximum(masses, 1e-12) * counted.sum())


@dataclass(frozen=True)
class ConditionalMutualInformation(RegionalHistograms):
    """Mutual information given the place: H(F|x) + H(M|x) − H(F, M|x) (Loeckx et al. 2010)."""

    name = "cmi"

    def factors(self, masses: np.ndarray) -> np.ndarray:
        return np.ones_like(masses)
