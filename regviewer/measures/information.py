"""Mutual information and its close relatives: each a function of the joint histogram."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.measures.histogram import HistogramMeasure, JointHistogram, TableValue, safe_log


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
