"""A B-spline that was refined in places, and the control points of any spline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import steps_of
from regviewer.transforms.displacement import BSpline
from regviewer.transforms.nurbs import Nurbs


@dataclass(frozen=True, eq=False)
class RefinedSpline(BSpline):
    """A sum of ever finer splines, each with only some of its control points, written out on one fine grid."""

    points: np.ndarray  # (N, 3): the control points that were free to move, in the world
    spacings_mm: np.ndarray  # (N,): the spacing of the grid that each belongs to

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spacings_mm.ndim != 1 or self.points.shape != (len(self.spacings_mm), 3):
            raise RegViewerError("a refined spline needs one spacing for each of its control points")


def is_spline(transform: Transform) -> bool:
    """Whether the latest step has control points."""
    return isinstance(steps_of(transform)[0], BSpline | Nurbs)


def control_points(transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """The control points (N, 3) of the latest step, a spline, in the fixed image; and their spacings."""
    step = steps_of(transform)[0]
    if isinstance(step, RefinedSpline):
        return step.points, step.spacings_mm
    assert isinstance(step, BSpline | Nurbs)
    return step.grid.points(), np.full(step.grid.size, step.grid.finest_mm)
