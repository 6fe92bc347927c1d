"""Mutual information that heeds salient places (Luan et al. 2008; Pradhan 2016, chapters 2 and 3)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regviewer.images.image import Image
from regviewer.measures.base import Comparison, Samples
from regviewer.measures.features.saliency import affine_saliency, scale_saliency
from regviewer.measures.histogram import (
    HistogramComparison,
    HistogramMeasure,
    JointHistogram,
    Parzen,
    TableValue,
)
from regviewer.measures.information import mutual_information
from regviewer.settings import setting


class UtilityValue(NamedTuple):
    """A similarity, and its derivatives by each cell's probability and by its utility."""

    value: float
    by_cell: np.ndarray
    by_utility: np.ndarray


@dataclass(frozen=True)
class UtilityComparison(HistogramComparison):
    """Minus a similarity of the joint histogram and the joint utility. Channels: intensity, saliency."""

    fixed_utility: np.ndarray  # what a sample adds to its cell's utility, for a moving saliency of 1
    with_utility: Callable[[JointHistogram, np.ndarray], UtilityValue]

    def __call__(self, moving: np.ndarray) -> tuple[float, np.ndarray]:
        parzen, values = self.parzen, np.ascontiguousarray(moving[:, 0])
        products = self.fixed_utility * moving[:, 1]
        joint = JointHistogram.of(parzen.table(values, self.weights))
        value, by_cell, by_utility = self.with_utility(joint, parzen.table(values, products))
        by_value = parzen.pullback(by_cell, values, self.weights)
        by_value += parzen.pullback(by_utility, values, products)
        return -value, -np.column_stack([by_value, self.fixed_utility * parzen.read(by_utility, values)])


@dataclass(frozen=True)
class UtilityMeasure(HistogramMeasure):
    """A cell's utility w sums the product of both saliencies over its samples.

    Its unit is the largest sum that the fixed image has with itself. It is annealed to w + evenness·(1 − w).
    """

    radius: int = setting(5, "Largest radius of a salient region, in voxels of the level.", low=2, high=16)
    annealing: float = setting(1.0, "How far the utilities have moved to 1 by the last level.", high=1)

    @abstractmethod
    def with_utility(self, joint: JointHistogram, utility: np.ndarray) -> UtilityValue: ...

    def similarity(self, joint: JointHistogram) -> TableValue:
        """The similarity once every utility is 1."""
        return TableValue(*self.with_utility(joint, np.ones_like(joint.table))[:2])

    def saliency(self, image: Image) -> np.ndarray:
        return scale_saliency(image, self.radius)

    def features(self, image: Image) -> Image:
        grey = image.grey()
        saliency = self.saliency(grey)
        top = float(np.percentile(saliency, 99)) or 1.0
        return image.with_voxels(np.stack([grey.voxels, saliency / top], axis=-1))

    def bind(self, fixed: Samples) -> Comparison:
        parzen = Parzen.of(fixed.values[:, 0], self.bins_for(fixed))
        evenness, saliency = self.annealing * fixed.fineness, fixed.values[:, 1]
        unit = np.bincount(parzen.rows, fixed.weights * saliency**2).max() + 1e-12
        return UtilityComparison(
            parzen,
            fixed.weights,
            self.similarity,
            fixed.weights * saliency * np.float32((1 - evenness) / unit),
            lambda joint, sums: self.with_utility(joint, evenness + sums),
        )


@dataclass(frozen=True)
class QualitativeMutualInformation(UtilityMeasure):
    """Mutual information with each cell weighted by its scale saliency (Luan et al. 2008)."""

    name = "qmi"

    def with_utility(self, joint: JointHistogram, utility: np.ndarray) -> UtilityValue:
        log_ratio = mutual_information(joint).derivative
        by_utility = joint.table * log_ratio
        column_means = np.sum(utility * joint.table, axis=0) / np.maximum(joint.moving, 1e-12)
        return UtilityValue(
            float(np.sum(utility * by_utility)), utility * (log_ratio + 1) - column_means, by_utility
        )


@dataclass(frozen=True)
class EnhancedMutualInformation(UtilityMeasure):
    """Enhanced mutual information: MI plus the mean utility, from scale saliency (Pradhan 2016)."""

    name = "emi"

    def with_utility(self, joint: JointHistogram, utility: np.ndarray) -> UtilityValue:
        information, log_ratio = mutual_information(joint)
        return UtilityValue(
            information + float(np.sum(utility * joint.table)), log_ratio + utility, joint.table
        )


@dataclass(frozen=True)
class SalientRegionInformation(EnhancedMutualInformation):
    """Enhanced mutual information with the affine-invariant saliency of elliptical regions (Pradhan 2016)."""

    name = "sr-emi"

    radius: int = setting(4, "Largest radius of a salient region, in voxels of the level.", low=2, high=16)
    axis_ratio: float = setting(0.2, "An ellipse's short axis over its long one.", low=0.1, high=1)

    def saliency(self, image: Image) -> np.ndarray:
        return affine_saliency(image, self.radius, self.axis_ratio)
