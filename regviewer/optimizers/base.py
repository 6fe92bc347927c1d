"""What an optimizer is given. It knows nothing of images."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from regviewer.settings import Method


class Report(Protocol):
    """Called after each iteration with the best vector so far, which must not be changed afterwards.

    A population gives the standard deviation of its costs too. It raises when the user stops the run.
    """

    def __call__(self, vector: np.ndarray, cost: float, spread: float | None = None) -> None: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """A cost to minimise. Vectors are scaled so that a change of one is a small, telling step."""

    start: np.ndarray
    value: Callable[[np.ndarray], float]
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]
    reach: float = 4.0  # how far from the start, in each entry, the answer may be expected
    tolerance: float = 0.005  # a step shorter than this in every entry is no progress
    components: int = 1  # the vector is this many equal blocks, whose matching entries form one arrow


@dataclass(frozen=True)
class Optimizer(Method, ABC):
    """A way to find the vector of least cost."""

    most_parameters: ClassVar[float] = np.inf  # beyond this it would not finish
    uses_gradient: ClassVar[bool] = True

    @abstractmethod
    def minimise(
        self, problem: Problem, iterations: int, report: Report, rng: np.random.Generator
    ) -> np.ndarray:
        """The best vector found. `iterations` is the budget of a method that has derivatives."""
