"""The run loop: a starting pose, then each stage from coarse to fine."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regviewer.errors import Cancelled, CancelToken, RegViewerError, raise_if_cancelled
from regviewer.images.image import Image
from regviewer.measures.base import Measure
from regviewer.optimizers import OPTIMIZERS
from regviewer.optimizers.base import Optimizer
from regviewer.parallel import one_blas_thread
from regviewer.registration.automatic import completed, schedule
from regviewer.registration.landmarks import fit_landmarks
from regviewer.registration.level import Level
from regviewer.registration.models.base import Model, Task
from regviewer.registration.pair import Landmarks, Pair, prepare_pair
from regviewer.registration.plan import Plan, Stage
from regviewer.registration.presets import load_preset
from regviewer.registration.progress import CurvePoint, Progress, Result
from regviewer.registration.region import working_region
from regviewer.registration.search import into_plane, search_pose
from regviewer.scratch import recycling
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.linear import IDENTITY

THIN_SLICES = 8
SURFACE_ITERATIONS = 60  # about, for the progress bar
DEFORMABLE_EFFORT = 8  # a deformable stage's share of the progress bar, a linear one's being 1


def register(
    fixed: Image,
    moving: Image,
    preset: str | os.PathLike[str] | Plan = "rigid",
    *,
    model: str | Model | None = None,
    measure: str | Measure | None = None,
    optimizer: str | Optimizer | None = None,
    interpolation: str | None = None,
    settings: Mapping[str, object] | None = None,
    initial: Transform | None = None,
    landmarks: tuple[ArrayLike, ArrayLike] | None = None,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    seed: int = 0,
    on_progress: Callable[[Progress], object] | None = None,
    cancel: CancelToken | None = None,
) -> Result:
    """Find the transform that takes points of `fixed` to the matching points of `moving`.

    `preset` is a name or a TOML file. `model` runs that model instead, after a linear alignment if it
    is deformable; `measure`, `optimizer`, `interpolation` and `settings` (as for `--set`) apply to the
    last stage. The run starts from `initial`, or else from a fit of `landmarks` (fixed points, moving
    points), which also guide it, or else from a search. Only voxels where the masks are not zero count.
    `on_progress` is called after every iteration. When `cancel`
    (a `threading.Event`) is set, the result holds what had been reached and has `stopped` set.
    """
    began = time.perf_counter()
    plan = preset if isinstance(preset, Plan) else load_preset(preset)
    changes = {
        **({"interpolation": interpolation} if interpolation and plan.stages else {}),
        **(settings or {}),
    }
    plan = plan.with_methods(model, measure, optimizer).with_settings(changes)
    plan.check()
    if initial is not None and not isinstance(initial, Transform):
        raise RegViewerError(f"initial must be a transform, not {type(initial).__name__}")
    if seed < 0:
        raise RegViewerError(f"the seed must be zero or more, not {seed}")
    run = _Run(
        list(plan.stages), lambda: initial or IDENTITY, np.random.default_rng(seed), on_progress, cancel
    )
    stopped = False
    with one_blas_thread():
        pair = replace(prepare_pair(fixed, moving, fixed_mask, moving_mask), landmarks=_checked(landmarks))
        try:
            run.start(pair, plan, initial)
            if plan.start in ("icp", "chamfer"):
                run.fit_surfaces(fixed, moving, plan.start, fixed_mask, moving_mask)
            for number in range(len(plan.stages)):
                run.solve_stage(number, pair)
        except Cancelled:
            stopped = True
        transform = run.reached().on(fixed.grid)
    seconds = time.perf_counter() - began
    return Result(transform, replace(plan, stages=tuple(run.stages)), seconds, tuple(run.curve), stopped)


def _checked(landmarks: tuple[ArrayLike, ArrayLike] | None) -> Landmarks | None:
    if landmarks is None:
        return None
    fixed, moving = (np.asarray(points, np.float64) for points in landmarks)
    if len(fixed) != len(moving):
        raise RegViewerError(f"there are {len(fixed)} fixed landmarks and {len(moving)} moving ones")
    if not (fixed.shape == moving.shape == (len(fixed), 3) and np.isfinite([fixed, moving]).all()):
        raise RegViewerError("landmarks must be rows of three numbers: x, y and z in LPS millimetres")
    return (fixed, moving) if len(fixed) else None


@dataclass
class _Run:
    stages: list[Stage]
    reached: Callable[[], Transform]
    rng: np.random.Generator
    on_progress: Callable[[Progress], object] | None
    cancel: CancelToken | None
    curve: list[CurvePoint] = field(default_factory=list)

    def start(self, pair: Pair, plan: Plan, initial: Transform | None) -> None:
        raise_if_cancelled(self.cancel)
        pose = into_plane(pair, initial or IDENTITY)
        if plan.start == "landmarks" and not pair.landmarks:
            raise RegViewerError("this preset fits landmarks, and none were given")
        if pair.landmarks and (initial is None or plan.start == "landmarks"):
            normal = pair.fixed.grid.normal if pair.planar else None
            fixed, moving = pair.landmarks
            pose = chain(
                fit_landmarks(fixed, pose.inverse().map(moving), plan.landmark_fit, normal=normal), pose
            )
        elif initial is None and plan.start == "search":
            turns = not plan.stages or getattr(plan.stages[0].model, "turns", True)
            pose = search_pose(pair, turns, self.rng, self.cancel)
        self.reached = lambda: pose

    def fit_surfaces(
        self, fixed: Image, moving: Image, method: Any, fixed_mask: Image | None, moving_mask: Image | None
    ) -> None:
        from regviewer.registration.surfaces import fit_surfaces

        reporter = _Reporter(self, chain, 0, 0, method, np.array([0.0, not self.stages]), SURFACE_ITERATIONS)
        fitted = fit_surfaces(
            fixed,
            moving,
            method,
            initial=self.reached(),
            fixed_mask=fixed_mask,
            moving_mask=moving_mask,
            report=lambda transform, cost: reporter(lambda: transform, cost),
            cancel=self.cancel,
        )
        self.reached = lambda: fitted

    def solve_stage(self, number: int, pair: Pair) -> None:
        stage, base = self.stages[number], self.reached()
        # Points are better taken in a thin slab and looked up in a volume than the other way round.
        backwards = not stage.model.deformable and min(pair.moving.grid.shape) < min(
            THIN_SLICES, *pair.fixed.grid.shape
        )
        if backwards:
            pair, base = pair.swapped(), base.inverse()

        def whole(own: Transform) -> Transform:
            return chain(own, base).inverse() if backwards else chain(own, base)

        region = working_region(pair, base)
        stage = self.stages[number] = completed(stage, pair, base, region)
        assert stage.measure
        steps = schedule(stage, pair, region)
        work = np.cumsum(
            [0, *(step.iterations * np.sqrt(step.sample_count or step.grid.size) for step in steps)]
        )
        own = None
        for index, step in enumerate(steps):
            raise_if_cancelled(self.cancel)
            fineness = index / (len(steps) - 1) if len(steps) > 1 else 1.0
            level = Level(
                pair,
                base,
                step.grid,
                step.voxel_mm,
                stage.measure,
                fineness,
                step.sample_count,
                self.rng,
                stage.interpolation,
                stage.landmark_weight,
            )
            label = f"{stage.model.name}, level {index + 1} of {len(steps)}"
            report = _Reporter(
                self, whole, number, index, label, work[index : index + 2] / work[-1], step.iterations
            )
            optimizer = stage.optimizer or OPTIMIZERS.build("adam")
            task = Task(optimizer, step.iterations, report, partial(raise_if_cancelled, self.cancel))
            with recycling():
                own = stage.model.solve(level, own, task)
            self.reached = partial(whole, own)

    def fraction(self, stage: int, within: float) -> float:
        efforts = [DEFORMABLE_EFFORT if each.model.deformable else 1 for each in self.stages] or [1]
        return (sum(efforts[:stage]) + within * efforts[stage]) / sum(efforts)


@dataclass
class _Reporter:
    """Turns one level's iterations into `Progress`, and ends the level when the user asks."""

    run: _Run
    whole: Callable[[Transform], Transform]
    stage: int
    level: int
    label: str
    span: np.ndarray  # the shares of the stage's work at which the level begins and ends
    budget: int
    iteration: int = 0

    def __call__(self, transform: Callable[[], Transform], cost: float, spread: float | None = None) -> None:
        run, whole = self.run, self.whole
        run.reached = lambda: whole(transform())
        run.curve.append(CurvePoint(self.stage, self.level, cost, spread))
        if run.on_progress:
            fraction = run.fraction(self.stage, float(np.interp(self.iteration, [0, self.budget], self.span)))
            run.on_progress(
                Progress(
                    self.stage, self.level, self.iteration, cost, spread, fraction, self.label, run.reached
                )
            )
        self.iteration += 1
        raise_if_cancelled(run.cancel)
