import numpy as np
import pytest

from regviewer.images.grid import Grid
from regviewer.images.phantom import head_phantom
from regviewer.transforms.displacement import Field


@pytest.fixture(scope="session")
def aligned_heads():
    """A CT and an MR of the phantom, both at rest."""
    return head_phantom("CT", 96), head_phantom("MR", 96)


@pytest.fixture(scope="session")
def bump():
    """Makes a Gaussian displacement whose top, at `centre`, is `vector`."""

    def make(centre, vector, sigma_mm=14):
        grid = Grid.axial((41, 41, 41), sigma_mm / 5, np.array(centre) - 4 * sigma_mm)
        height = np.exp(-np.sum((grid.points() - centre) ** 2, axis=1) / (2 * sigma_mm**2))
        return Field(grid, np.outer(height, vector).reshape(41, 41, 41, 3))

    return make
