"""Particle swarms, classical and quantum-behaved (Pradhan 2016, sections 5.2.2 and 5.2.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regviewer.optimizers.population import Population, PopulationMethod
from regviewer.settings import setting

ACCELERATION = 2.0  # c1 and c2
TOP_SPEED = 0.5  # of the reach; with accelerations of 2, a swarm without a limit flies apart


def fly(swarm: Population, member: int, velocity: np.ndarray, *goals: np.ndarray) -> None:
    """Change `velocity` towards the goals and follow it. Inertia falls from 0.9 to 0.4."""
    place = swarm.places[member]
    velocity *= 0.9 - 0.5 * swarm.spent
    for goal in goals:
        velocity += ACCELERATION * swarm.rng.random(swarm.dimensions) * (goal - place)
    limit = TOP_SPEED * swarm.reach * (1 - swarm.spent) ** 2 + swarm.problem.tolerance
    np.clip(velocity, -limit, limit, out=velocity)
    swarm.move(member, place + velocity)


def leap(swarm: Population, member: int, well: np.ndarray) -> None:
    """Move to well ± β·|mean of the members' bests − place|·ln(1/r). β falls from 1 to 0.5."""
    width = (1 - 0.5 * swarm.spent) * np.abs(swarm.own_best.mean(axis=0) - swarm.places[member])
    swarm.move(member, swarm.rng.laplace(well, width))


@dataclass(frozen=True)
class Swarm(PopulationMethod):
    population: int = setting(12, "Number of particles.", low=2, high=10_000)

    def size(self, dimensions: int) -> int:
        return self.population


@dataclass(frozen=True)
class ParticleSwarm(Swarm):
    """Particles that fly towards their own best place and the swarm's (Kennedy and Eberhart 1995)."""

    name = "pso"

    def evolve(self, population: Population) -> Iterator[None]:
        velocities = np.zeros_like(population.places)
        while True:
            for member, velocity in enumerate(velocities):
                fly(population, member, velocity, population.own_best[member], population.best)
            yield


@dataclass(frozen=True)
class QuantumSwarm(Swarm):
    """Particles drawn around a point between their own best place and the swarm's (Sun et al. 2004)."""

    name = "qpso"

    def evolve(self, population: Population) -> Iterator[None]:
        while True:
            for member, own in enumerate(population.own_best):
                c1, c2 = 1 - population.rng.random((2, population.dimensions))
                leap(population, member, (c1 * own + c2 * population.best) / (c1 + c2))
            yield
