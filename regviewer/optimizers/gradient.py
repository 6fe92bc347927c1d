"""Optimizers that follow the gradient."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from regviewer.optimizers.base import Optimizer, Problem, Report
from regviewer.parallel import in_chunks, kernel
from regviewer.settings import setting


@dataclass(frozen=True)
class Lbfgs(Optimizer):
    """Limited-memory BFGS with bounds (Byrd et al. 1995)."""

    name = "lbfgs"

    memory: int = setting(12, "Past steps that shape the next one.", low=1, high=100)
    bound: float = setting(0.0, "Largest change of a parameter on one level, in voxels; 0 for none.")

    def minimise(
        self, problem: Problem, iterations: int, report: Report, rng: np.random.Generator
    ) -> np.ndarray:
        from scipy.optimize import Bounds, minimize

        last, short_steps = problem.start, 0

        def after_iteration(intermediate_result: Any) -> None:
            nonlocal last, short_steps
            vector = intermediate_result.x.copy()
            report(vector, float(intermediate_result.fun))
            short_steps = short_steps + 1 if np.abs(vector - last).max() < problem.tolerance else 0
            last = vector
            if short_steps == 2:
                raise StopIteration

        def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
            cost, gradient = problem.value_and_gradient(vector)
            return cost, gradient.astype(np.float64)

        bounds = Bounds(problem.start - self.bound, problem.start + self.bound) if self.bound else None
        options = {"maxiter": iterations, "maxcor": self.memory, "maxls": 8, "ftol": 0, "gtol": 0}
        start = problem.start.astype(np.float64)
        return minimize(
            evaluate,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=after_iteration,
            options=options,
        ).x


@dataclass(frozen=True)
class Adam(Optimizer):
    """Steps of even length along a running mean of the gradient (Kingma and Ba 2015)."""

    name = "adam"

    step: float = setting(
        0.3, "Step length in voxels; it shrinks over a level's last third.", low=1e-4, high=10
    )
    momentum: float = setting(0.9, "Share of the last direction that is kept.", high=0.999)

    def minimise(
        self, problem: Problem, iterations: int, report: Report, rng: np.random.Generator
    ) -> np.ndarray:
        # An arrow's components share one second moment, so that no axis is preferred.
        shape = problem.components, -1
        vector = problem.start.astype(np.float32).reshape(shape)
        mean, square = np.zeros_like(vector), np.zeros_like(vector[0])
        for count in range(1, iterations + 1):
            cost, gradient = problem.value_and_gradient(vector.ravel())
            report(vector.ravel(), cost)
            step = self.step * min(1, 3 * (iterations + 1 - count) / iterations)
            step *= np.sqrt(1 - SQUARE_MEMORY**count) / (1 - self.momentum**count)
            gradient, moved = np.require(gradient, np.float32, "C").reshape(shape), np.empty_like(vector)
            rates = np.float32(self.momentum), np.float32(step)
            in_chunks(_adam_step, len(square), vector, gradient, mean, square, *rates, moved)
            vector = moved
        return vector.ravel()


SQUARE_MEMORY = 0.99


@kernel
def _adam_step(
    vector: np.ndarray,
    gradient: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    momentum: np.float32,
    step: np.float32,
    moved: np.ndarray,
    start: int,
    stop: int,
) -> None:
    span = range(np.uint64(start), np.uint64(stop))
    for n in span:
        square[n] *= np.float32(SQUARE_MEMORY)
    share = np.float32((1 - SQUARE_MEMORY) / len(vector))
    for component in range(len(vector)):
        for n in span:
            square[n] += share * gradient[component, n] ** 2
    for component in range(len(vector)):
        for n in span:
            mean[component, n] += (np.float32(1) - momentum) * (gradient[component, n] - mean[component, n])
            moved[component, n] = vector[component, n] - step * mean[component, n] / np.sqrt(
                square[n] + np.float32(1e-30)
            )
