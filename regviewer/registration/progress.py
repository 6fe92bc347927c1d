"""What a run tells its caller, while it runs and when it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from regviewer.registration.plan import Plan
from regviewer.transforms.base import Transform


class CurvePoint(NamedTuple):
    """One iteration's cost. Costs compare only within one level of one stage."""

    stage: int
    level: int
    cost: float
    spread: float | None = None  # the standard deviation of a population's costs


@dataclass(frozen=True)
class Progress:
    """The state after one iteration. Stages, levels and iterations count from zero."""

    stage: int
    level: int
    iteration: int
    cost: float
    spread: float | None
    fraction: float  # of the whole run, roughly
    label: str  # such as "rigid, level 2 of 4"
    _build_transform: Callable[[], Transform] = field(repr=False)

    @cached_property
    def transform(self) -> Transform:
        """The whole transform so far. It is built only if asked for."""
        return self._build_transform()


@dataclass(frozen=True)
class Result:
    transform: Transform
    plan: Plan  # with the methods that were chosen
    seconds: float
    curve: tuple[CurvePoint, ...] = ()
    stopped: bool = False  # by the cancel token; `transform` is then what had been reached
