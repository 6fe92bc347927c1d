import numpy as np
import pytest

from regviewer.images.grid import Grid, affine_matrix
from regviewer.images.image import Image
from regviewer.registration.models import MODELS
from regviewer.registration.plan import Plan, Stage
from regviewer.registration.run import register
from regviewer.transforms.linear import IDENTITY, rotation


class Bump:
    """A texture on a tilted, mirrored grid far from the origin, and a known local deformation of it."""

    def __init__(self, shape, width=0.2, height_mm=4.0):
        axes = rotation(np.array([0.3, -0.5, 0.4])) * [1.8, -1.5, 1.5]
        self.grid = Grid(shape, affine_matrix(axes, [400, -250, 90]))
        self.width_mm = width * self.grid.size_mm
        self.push = height_mm * self.grid.directions @ [0.5 * (shape[0] > 1), 0.8, -0.6]
        self.fixed = self.picture(self.motion)
        self.moving = self.picture(lambda points: points)
        points = self.grid.points()
        self.points = points[np.linalg.norm(points - self.grid.centre, axis=1) < 1.5 * self.width_mm]

    def motion(self, points):
        squares = np.sum((points - self.grid.centre) ** 2, axis=1, keepdims=True)
        return points + self.push * np.exp(-squares / (2 * self.width_mm**2))

    def picture(self, motion, seed=0):
        rng = np.random.default_rng(seed)
        waves, phases = rng.normal(0, 0.25, (3, 24)), rng.uniform(0, 7, 24)
        values = 1 + np.tanh(np.cos(motion(self.grid.points()) @ waves + phases).sum(axis=1) / 5)
        return Image(values.reshape(self.grid.shape).astype(np.float32), self.grid)

    def error(self, transform, after=IDENTITY):
        """The mean error around the bump, as a share of what it was."""
        truth = self.motion(self.points)
        left = np.linalg.norm(transform.map(self.points) - after.map(truth), axis=1)
        return left.mean() / np.linalg.norm(self.points - truth, axis=1).mean()


@pytest.fixture(scope="session")
def bump():
    return Bump


@pytest.fixture(scope="session")
def flat():
    return Bump((1, 64, 72))


@pytest.fixture(scope="session")
def solid():
    return Bump((24, 28, 30), height_mm=3.0)


@pytest.fixture(scope="session")
def deform():
    """Runs one model alone, with no linear stage before it."""

    def run(fixed, moving, model, initial=IDENTITY, **options):
        return register(fixed, moving, Plan((Stage(MODELS.build(model)),)), initial=initial, **options)

    return run
