"""Equal votes, and votes weighted by a Gaussian of the intensity difference (Kasiri 2016, section 7.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.segmentation.ballot import Ballot, patch_mean
from regviewer.segmentation.base import WeightedVote
from regviewer.settings import setting

SIGMA_HELP = "Width of the Gaussian, in standard deviations of the labelled voxels' intensity."


@dataclass(frozen=True)
class Majority(WeightedVote):
    """Majority vote: every atlas counts the same."""

    name = "majority"

    def log_weight(self, ballot: Ballot, atlas: int) -> float:
        return 0.0


@dataclass(frozen=True)
class GlobalWeights(WeightedVote):
    """One weight for each atlas: a Gaussian of its intensity difference from the target."""

    name = "global"
    sigma: float = setting(0.5, SIGMA_HELP, low=0.001)

    def log_weight(self, ballot: Ballot, atlas: int) -> float:
        difference = (ballot.images[atlas] - ballot.target)[ballot.shared_with(atlas)]
        return -float(np.mean(difference**2)) / (2 * self.sigma**2)


@dataclass(frozen=True)
class LocalWeights(WeightedVote):
    """A weight at each voxel: a Gaussian of the intensity difference over the patch around it."""

    name = "local"
    sigma: float = setting(0.35, SIGMA_HELP, low=0.001)
    patch_mm: float = setting(0.0, "Radius of the patch; 0 is one voxel.")

    def log_weight(self, ballot: Ballot, atlas: int) -> np.ndarray:
        squares = patch_mean((ballot.images[atlas] - ballot.target) ** 2, ballot.radii(self.patch_mm, 1))
        return -squares[ballot.disputed] / (2 * self.sigma**2)
