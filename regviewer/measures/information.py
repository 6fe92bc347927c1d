"""Mutual information and its close relatives: each a function of the joint histogram."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.measures.histogram import HistogramMeasure, JointHistogram, TableValue, safe_log
from regviewer.settings import setting


def entropy(probabilities: np.ndarray) -> float:
    return float(-np.sum(probabilities * safe_log(probabilities)))


def mutual_information(joint: JointHistogram) -> TableValue:
    """H(F) + H(M) − H(F, M), in nats (Maes et al. 1997)."""
    log_ratio = safe_log(joint.table) - safe_log(joint.fixed)[:, None] - safe_log(joint.moving)
    return TableValue(float(np.sum(joint.table * log_ratio)), log_ratio)


@dataclass(frozen=True)
class MutualInformation(HistogramMeasure):
    """Mutual information of the joint histogram."""

    name = "mi"

    def similarity(self, joint: JointHistogram) -> TableValue:
        return mutual_information(joint)


@dataclass(frozen=True)
class NormalisedMutualInformation(HistogramMeasure):
    """Normalised mutual information, (H(F) + H(M)) / H(F, M) (Studholme et al. 1999)."""

    name = "nmi"

    def similarity(self, joint: JointHistogram) -> TableValue:
        together = entropy(joint.table)
        ratio = (entropy(joint.fixed) + entropy(joint.moving)) / together
        return TableValue(ratio, (ratio * safe_log(joint.table) - safe_log(joint.moving)) / together)


@dataclass(frozen=True)
class JensenTsallis(HistogramMeasure):
    """Jensen-Tsallis similarity of the moving values given each fixed one (Khader and Ben Hamza 2011).

    The cost is the paper's S = 1 − D / log_α(n), where D = H_α(Σ ω_i p_i) − Σ ω_i H_α(p_i) for the
    conditional distributions p_i of the n fixed bins, and ω is the fixed histogram.
    """

    name = "jensen-tsallis"

    alpha: float = setting(2.0, "Order of the Tsallis entropy; 1 gives Shannon's.", low=1, high=2)

    def similarity(self, joint: JointHistogram) -> TableValue:
        power, count = self.alpha - 1, len(joint.fixed)
        if power < 1e-6:
            divergence, derivative = mutual_information(joint)
            return TableValue(divergence / np.log(count) - 1, derivative / np.log(count))
        conditional = joint.table / np.maximum(joint.fixed, 1e-300)[:, None]
        # Both entropies are sums over the table, and the factor 1 / (α − 1) cancels against log_α(n).
        gain = (np.abs(conditional) ** power - np.abs(joint.moving) ** power) / (1 - count**-power)
        return TableValue(float(np.sum(joint.table * gain)) - 1, self.alpha * gain)
