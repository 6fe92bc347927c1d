import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.segmentation.atlas import carry, coded
from regviewer.segmentation.ballot import Ballot
from regviewer.transforms.linear import IDENTITY


@pytest.fixture
def ballot_of():
    """A ballot of atlases that need no registration, from arrays."""

    def build(target, images, label_maps):
        grid = Grid.axial(target.shape)
        atlases = [
            carry("", Image(image, grid), coded(Image(labels, grid)), IDENTITY, grid)
            for image, labels in zip(images, label_maps, strict=True)
        ]
        return Ballot.of(Image(target, grid), atlases)

    return build


@pytest.fixture
def texture():
    def build(shape, seed, sigma=1.5):
        noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
        return (noise / noise.std()).astype(np.float32)

    return build
