"""Squared differences of a structural representation, which looks alike in every modality."""

from __future__ import annotations

from dataclasses import dataclass

from regviewer.images.image import Image
from regviewer.measures.base import Comparison, Measure, Samples
from regviewer.measures.correlation import StandardisedDifference
from regviewer.measures.features.entropy import patch_entropy, smootherstep
from regviewer.measures.features.phase import equalised_gradient, phase_congruency
from regviewer.settings import setting


@dataclass(frozen=True)
class Representation(Measure):
    """Noise and contrast shift a representation's level and range, so both are matched over the overlap."""

    def bind(self, fixed: Samples) -> Comparison:
        return StandardisedDifference(fixed)


@dataclass(frozen=True)
class EntropySsd(Representation):
    """Squared difference of local-entropy images (Wachinger and Navab 2012)."""

    name = "entropy-ssd"

    radius: int = setting(3, "Half the patch's width, in voxels of the level.", low=1, high=10)
    bins: int = setting(64, "Intensity bins of a patch's histogram.", low=2, high=256)

    def features(self, image: Image) -> Image:
        return image.with_voxels(patch_entropy(image.grey(), self.radius, self.bins))


@dataclass(frozen=True)
class ModifiedEntropy(EntropySsd):
    """Squared difference of entropy images that stress edges and mute smooth areas (Kasiri 2016)."""

    name = "modified-entropy"

    def features(self, image: Image) -> Image:
        return image.with_voxels(patch_entropy(image.grey(), self.radius, self.bins, smootherstep))


@dataclass(frozen=True)
class PhaseCongruency(Representation):
    """Squared difference of phase congruency, weighted by the equalised gradient (Kasiri 2016)."""

    name = "phase-congruency"
    fewest_across = 48  # in a smaller image, the longer waves see only its outline

    gradient_power: float = setting(0.5, "Exponent of the equalised gradient magnitude.", high=4)
    phase_power: float = setting(0.5, "Exponent of the phase congruency; the paper has 1.", high=4)
    noise: float = setting(0.0, "Standard deviations above the noise at which energy counts.", high=20)
    tilt: float = setting(1.0, "A scale counts by its frequency to this power; the paper has 0.", high=2)

    def features(self, image: Image) -> Image:
        grey = image.grey()
        congruency = phase_congruency(grey, self.noise, self.tilt)
        return image.with_voxels(
            equalised_gradient(grey) ** self.gradient_power * congruency**self.phase_power
        )
