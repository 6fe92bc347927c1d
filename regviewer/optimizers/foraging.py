"""Bacterial foraging, alone and with a swarm's move (Pradhan 2016, sections 5.2.4 and 5.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from regviewer.optimizers.population import Population, PopulationMethod
from regviewer.optimizers.swarm import fly, leap
from regviewer.settings import setting

# Passino's signal between cells, for a step of 0.1. Its depth is a share of the spread of the costs.
SIGNAL_STEP, SIGNAL_DEPTH, ATTRACTANT_WIDTH, REPELLENT_WIDTH = 0.1, 0.1, 0.2, 10.0


@dataclass(frozen=True)
class Foraging(PopulationMethod):
    """Bacterial foraging: chemotaxis, swarming, reproduction and dispersal (Passino 2002)."""

    name = "bfa"

    population: int = setting(8, "Number of bacteria.", low=2, high=10_000)
    first_step: float = setting(1.0, "Length of a tumble at first, in voxels.", low=1e-6, high=100)
    last_step: float = setting(0.02, "Length of a tumble when the budget ends.", low=1e-6, high=100)
    swims: int = setting(10, "Most further steps in a direction that helps.", high=1000)
    lifetime: int = setting(2, "Chemotactic steps between reproductions.", low=1, high=10_000)
    reproductions: int = setting(8, "Reproductions between dispersals.", low=1, high=10_000)
    dispersal: float = setting(0.25, "Chance that a dispersal moves a bacterium elsewhere.", high=1)

    def size(self, dimensions: int) -> int:
        return self.population

    def evolve(self, population: Population) -> Iterator[None]:
        velocities = np.zeros_like(population.places)
        for life in count(1):
            health = np.zeros(len(population))
            for _ in range(self.lifetime):
                for member in range(len(population)):
                    self._chemotaxis(population, member)
                    self.follow_swarm(population, member, velocities[member])
                health += population.costs
                yield
            order, half = np.argsort(health, kind="stable"), len(population) // 2
            for state in population.places, population.costs, velocities:
                state[order[-half:]] = state[order[:half]]
            # A tumble is taken even if it harms, so a small colony would soon lose the best place.
            population.places[order[-1]], population.costs[order[-1]] = population.best, population.best_cost
            if life % self.reproductions == 0:
                for member in np.flatnonzero(population.rng.random(len(population)) < self.dispersal):
                    population.move(int(member), population.anywhere())

    def _chemotaxis(self, colony: Population, member: int) -> None:
        """Tumble to a random heading, and swim on while that helps."""
        length = self.first_step * (self.last_step / self.first_step) ** colony.spent
        step = colony.rng.uniform(-1, 1, colony.dimensions)
        step *= length / np.linalg.norm(step)
        depth = SIGNAL_DEPTH * colony.spread
        last = colony.costs[member] + depth * self.signal(colony, member, length)
        for _ in range(1 + self.swims):
            colony.move(member, colony.places[member] + step)
            felt = colony.costs[member] + depth * self.signal(colony, member, length)
            if not felt < last:
                break
            last = felt

    def signal(self, colony: Population, member: int, length: float) -> float:
        """Swarming: the others attract a bacterium from afar, and repel it from close by."""
        squares = np.sum((colony.places - colony.places[member]) ** 2, axis=1) * (SIGNAL_STEP / length) ** 2
        return float(np.mean(np.exp(-REPELLENT_WIDTH * squares) - np.exp(-ATTRACTANT_WIDTH * squares)))

    def follow_swarm(self, colony: Population, member: int, velocity: np.ndarray) -> None:
        """What a hybrid does after each chemotactic step."""


@dataclass(frozen=True)
class HybridForaging(Foraging):
    """The swarm's move takes the place of the signal. It heeds the best of all, not a bacterium's own."""

    def signal(self, colony: Population, member: int, length: float) -> float:
        return 0.0


@dataclass(frozen=True)
class ForagingSwarm(HybridForaging):
    """Bacterial foraging with a particle-swarm move after each chemotactic step (Biswas et al. 2007)."""

    name = "bf-pso"

    def follow_swarm(self, colony: Population, member: int, velocity: np.ndarray) -> None:
        fly(colony, member, velocity, colony.best)


@dataclass(frozen=True)
class ForagingQuantumSwarm(HybridForaging):
    """Bacterial foraging with a quantum-swarm move after each chemotactic step (Pradhan 2016)."""

    name = "bf-qpso"

    def follow_swarm(self, colony: Population, member: int, velocity: np.ndarray) -> None:
        leap(colony, member, colony.best)
