"""Squared differences, of intensities or of a representation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.images.image import Image
from regviewer.measures.base import Comparison, Measure, Samples
from regviewer.measures.features.mind import mind_descriptors
from regviewer.settings import setting


@dataclass(frozen=True)
class SquaredDifference:
    """The weighted mean over points and channels of (moving − fixed)²."""

    fixed: Samples

    def __call__(self, moving: np.ndarray) -> tuple[float, np.ndarray]:
        difference = moving - self.fixed.values
        weighted = difference * (self.fixed.weights / np.float32(moving.shape[1]))[:, None]
        return float(np.sum(weighted * difference, dtype=np.float64)), 2 * weighted


@dataclass(frozen=True)
class Ssd(Measure):
    """Mean squared difference, for one modality."""

    name = "ssd"
    multimodal = False

    def features(self, image: Image) -> Image:
        return image

    def bind(self, fixed: Samples) -> Comparison:
        return SquaredDifference(fixed)


@dataclass(frozen=True)
class Mind(Measure):
    """Squared difference of modality-independent neighbourhood descriptors (Heinrich et al. 2012, 2013)."""

    name = "mind"
    oriented = True

    patch_sigma: float = setting(0.8, "Width of the Gaussian patch, in voxels of the level.", low=0.3, high=4)

    def features(self, image: Image) -> Image:
        return image.with_voxels(mind_descriptors(image.grey().voxels, self.patch_sigma))

    def bind(self, fixed: Samples) -> Comparison:
        return SquaredDifference(fixed)
