"""Thirion's demons, in their diffeomorphic form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from regviewer.images.bands import smooth
from regviewer.measures.difference import SquaredDifference
from regviewer.registration.cost import ImageCost
from regviewer.registration.level import Level
from regviewer.registration.models.base import Model, Task
from regviewer.registration.models.mesh import Mesh, longest
from regviewer.registration.models.stiffness import stiffness
from regviewer.settings import setting
from regviewer.transforms.base import Transform

FAINT = 0.05  # of the mean squared gradient: below it lies noise, which must not push as an edge does


@dataclass(frozen=True)
class Demons(Model):
    """Optical-flow force, smoothed and composed so that it stays invertible (Thirion 1998; Vercauteren 2009)."""

    name = "demons"
    most_voxels = 1.2e6

    step: float = setting(1.0, "Longest push on a voxel, in voxels of the level.", low=0.02, high=4)
    fluid_sigma: float = setting(2.0, "Smoothing of each update, in voxels of the level.", high=50)
    field_sigma: float = setting(0.8, "Smoothing of the whole field after each update, in voxels.", high=50)
    density: float = setting(2.0, "Voxels of each level between the field's nodes.", low=1, high=16)

    def solve(self, level: Level, previous: Transform | None, task: Task) -> Transform:
        mesh = Mesh(level, self.density)
        displacement = mesh.fit(previous)
        cost = level.cost(mesh.moved(displacement))
        in_nodes = level.voxel_mm / mesh.spacing_mm
        field_sigmas = self.field_sigma * np.sqrt(stiffness(level)) * in_nodes
        share = np.maximum(mesh.gather(np.ones(level.grid.size, np.float32)), 1e-3)
        for _ in range(task.iterations):
            value, flow = optical_flow(cost, mesh.moved(displacement), self.step * level.voxel_mm)
            task.report(partial(mesh.field, displacement), value)
            velocity = smooth(mesh.gather(flow) / share, self.fluid_sigma * in_nodes, 1)
            displacement = mesh.compose(displacement, exponential(mesh, velocity))
            displacement = _diffused(displacement, field_sigmas)
        return mesh.field(displacement)


def optical_flow(cost: ImageCost, points: np.ndarray, longest_mm: float) -> tuple[float, np.ndarray]:
    """The cost, and Thirion's push on each point: −d∇M / (‖∇M‖² + d² / (2·longest)²).

    The measure's force stands for d∇M. Under a squared difference it is just that; any other is scaled
    as if the images were a third of the longest push apart.
    """
    value, force = cost.value_and_force(points)
    slopes = cost.sampler(points)[1]
    per_mm = np.sum(cost.sampler.matrix[:, :3] ** 2, axis=1)
    steepness = per_mm @ np.einsum("cin,cin->in", slopes, slopes)
    weights = cost.fixed.weights
    typical = float(weights @ steepness)
    squares = np.einsum("in,in->n", force, force)
    if not (typical > 0 and squares.any()):
        return value, np.zeros_like(force)
    if isinstance(cost.comparison, SquaredDifference):
        scale = len(slopes) / (2 * float(weights.max()))
    else:
        scale = longest_mm / 3 * typical / float(weights @ np.sqrt(squares))
    steepness += FAINT * typical
    force *= -scale * steepness / (steepness**2 + squares * float(scale / (2 * longest_mm)) ** 2)
    return value, force


def exponential(mesh: Mesh, velocity: np.ndarray) -> np.ndarray:
    """Where a steady flow takes each node in unit time, by scaling and squaring."""
    cell_mm = mesh.grid.finest_mm
    halvings = int(np.ceil(np.log2(max(longest(velocity) / (cell_mm / 2), 1))))
    displacement = velocity / 2**halvings
    for _ in range(halvings):
        displacement = mesh.compose(displacement, displacement)
    return displacement


def _diffused(displacement: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Gaussian smoothing. A bell narrower than the nodes' spacing is a share of one that they can hold."""
    widest = max(float(sigmas.max()), 1e-6)
    if widest >= 0.7:
        return smooth(displacement, sigmas, 1)
    return displacement + (widest / 0.7) ** 2 * (
        smooth(displacement, sigmas * 0.7 / widest, 1) - displacement
    )
