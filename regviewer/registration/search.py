"""A coarse search over all rotations and shifts, for a pose from which a stage can converge.

A few thousand points of the smaller image, the probe, are laid on the other one in many poses. The
best poses climb by small steps, and ever fewer of them go on at ever finer resolution.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.images.bands import smooth
from regviewer.images.grid import affine_matrix
from regviewer.images.interpolation import Interpolator
from regviewer.images.pyramid import shrink_onto, voxel_size_for
from regviewer.measures.histogram import uncrowded
from regviewer.parallel import in_chunks, side_by_side
from regviewer.registration.climb import climb
from regviewer.registration.pair import Pair, Prepared
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain, linear_part
from regviewer.transforms.linear import IDENTITY, Linear, rotation

HEADER_TRUST = 0.9  # the headers' pose wins while it scores this share of the best
ROTATIONS = 1200  # tried about the centres; about 20° apart
SHIFTS = 2000  # tried without a turn, and with each half turn
MIXED = 12_000  # turns and shifts drawn together, for a small probe that lies anywhere
SURROUNDINGS = 0.3  # points away from the body, for each one on it
SEEDS = 80  # the best of each group of tries
# For each round: voxels along the probe's radius, points, histogram bins, and the poses that go on.
ROUNDS = (6, 700, 8, 40), (11, 2000, 12, 8), (20, 6000, 20, 1)


def into_plane(pair: Pair, transform: Transform) -> Transform:
    """For two 2D images, the nearest transform that takes the fixed plane onto the moving one."""
    if not pair.planar:
        return transform
    fixed, moving = pair.fixed.grid, pair.moving.grid
    centre = transform.map(fixed.centre)
    normal = np.linalg.inv(linear_part(transform).matrix[:3, :3]).T @ fixed.normal
    normal *= np.copysign(1 / np.linalg.norm(normal), normal @ moving.normal)
    axis = np.cross(normal, moving.normal)
    turn = axis / np.sinc(np.arcsin(np.minimum(np.linalg.norm(axis), 1)) / np.pi)
    gap = moving.normal * ((moving.centre - centre) @ moving.normal)
    return chain(transform, Linear.about(centre, rotation(turn), gap))


@dataclass(frozen=True)
class Body:
    """Where an image has something to show."""

    prepared: Prepared
    points: np.ndarray  # in the world, spread evenly over the body and a rim around it
    chances: np.ndarray
    centre: np.ndarray
    radius_mm: float  # root mean square, from the centre
    volume: float

    @classmethod
    def of(cls, prepared: Prepared) -> Body:
        sketch = prepared.at(voxel_size_for(prepared.grid, 8000 if prepared.grid.is_2d else 40_000))
        voxels = sketch.image.grey().voxels
        # The background is what the border mostly shows: black in a scan, white on a slide.
        border = np.concatenate([voxels[:, [0, -1]].ravel(), voxels[:, :, [0, -1]].ravel()])
        contrast = 1 - voxels if np.median(border) > 0.8 else voxels - voxels.min()
        solid = (contrast > 0.4 * np.average(contrast, weights=contrast + 1e-9)).astype(np.float32)
        weight = sketch.weight.voxels / sketch.weight.voxels.max() if sketch.weight else 1
        mass = (solid * weight).ravel() + 1e-9
        rim = 0.08 * sketch.grid.size_mm * (mass.mean() ** (1 / 3)) / sketch.grid.spacing_mm
        chances = (np.minimum(smooth(solid, rim) * 4, 1) * weight).ravel() + 1e-9
        # Air on air is evidence too, and all the more where a crop shows little of the body's outline.
        around = np.broadcast_to(weight, solid.shape).ravel() * (1 - chances)
        drawn = chances + around * min(1, SURROUNDINGS * chances.sum() / (abs(around.sum()) + 1e-9))
        points = sketch.grid.points()
        centre = mass @ points / mass.sum()
        radius = np.sqrt(mass @ np.sum((points - centre) ** 2, axis=1) / mass.sum())
        volume = (
            chances.sum()
            * sketch.grid.voxel_volume_mm3
            / (sketch.grid.spacing_mm[0] if sketch.grid.is_2d else 1)
        )
        return cls(prepared, points, drawn, centre, max(radius, 2 * sketch.grid.finest_mm), volume)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        running = np.cumsum(self.chances, dtype=np.float64)
        return self.points[
            np.searchsorted(running, (np.arange(count) + rng.random(count)) / count * running[-1])
        ]


def search_pose(
    pair: Pair, turns: bool, rng: np.random.Generator, cancel: CancelToken | None = None
) -> Transform:
    """The rigid transform, or without `turns` the shift, that best overlays the two images."""
    header = into_plane(pair, IDENTITY)
    assert isinstance(header, Linear)
    fixed, moving = side_by_side(lambda: Body.of(pair.fixed), lambda: Body.of(pair.moving))
    sizes = [(not body.prepared.grid.is_2d, body.volume) for body in (fixed, moving)]
    if sizes[1] < sizes[0]:
        return _best_pose(moving, fixed, header.inverse(), pair.planar, turns, rng, cancel).inverse()
    return _best_pose(fixed, moving, header, pair.planar, turns, rng, cancel)


def _best_pose(
    probe: Body,
    target: Body,
    header: Linear,
    planar: bool,
    turns: bool,
    rng: np.random.Generator,
    cancel: CancelToken | None,
) -> Linear:
    """Poses are 3×4 matrices from the probe's points, taken about its centre, to the target's world."""
    directions = target.prepared.grid.directions.T
    shift_axes = directions[1:] if planar else directions
    turn_axes = directions[: (1 if planar else 3) * turns]
    given = (header.matrix @ affine_matrix(np.eye(3), probe.centre))[None, :3]
    poses = given
    for round_, (divisor, count, bins, keep) in enumerate(ROUNDS):
        raise_if_cancelled(cancel)
        scene = _Scene(probe, target, probe.radius_mm / divisor, count, bins, shift_axes, turn_axes, rng)
        if not round_:
            seeds = [
                scene.best(group, SEEDS, settle) for group, settle in _seeds(given[0], target, turn_axes, rng)
            ]
            poses = np.concatenate([given, *seeds])
        else:  # the headers' pose starts anew, since a coarser round may have led it astray
            poses = np.concatenate([poses[:1], given, poses[1:], _half_turns(poses[1], probe, planar, turns)])
        poses, scores = scene.climb(poses, (2, 1, 0.5) if not round_ else (1, 0.5, 0.25), turning=True)
        scores *= _plausibility(poses, given[0])
        from_header = int(np.argmax(scores[: 2 if round_ else 1]))
        chosen = [from_header, *_distinct(poses, scores, probe.radius_mm, keep)]
        poses, scores = poses[chosen], scores[chosen]
    best = poses[0 if scores[0] >= HEADER_TRUST * scores[1] else 1]
    return Linear(affine_matrix(best[:, :3], best[:, 3] - best[:, :3] @ probe.centre))


def _half_turns(pose: np.ndarray, probe: Body, planar: bool, turns: bool) -> np.ndarray:
    """The pose with the probe turned over. A thin slab of a symmetric body fits nearly as well either way."""
    axes = probe.prepared.grid.directions.T[: (1 if planar else 3) * turns]
    return np.reshape([pose @ affine_matrix(rotation(np.pi * axis), 0) for axis in axes], (-1, 3, 4))


def _plausibility(poses: np.ndarray, given: np.ndarray) -> np.ndarray:
    """1 for no turn from the headers' pose, falling to `HEADER_TRUST` at a right angle."""
    cosines = (np.einsum("nij,ij->n", poses[:, :, :3], given[:, :3]) - 1) / 2
    return np.interp(cosines, [0, 1], [HEADER_TRUST, 1])


def _seeds(
    given: np.ndarray, target: Body, turn_axes: np.ndarray, rng: np.random.Generator
) -> list[tuple[np.ndarray, bool]]:
    """Groups of poses to try, and whether each should find its best shift before it is judged."""

    def poses(turns: np.ndarray, places: np.ndarray) -> np.ndarray:
        count = max(len(turns), len(places))
        linear = (turns @ given[:, :3])[np.arange(count) % len(turns)]
        return np.concatenate([linear, np.broadcast_to(places, (count, 3))[:, :, None]], axis=2)

    def anywhere(count: int) -> np.ndarray:
        return rng.permutation(target.draw(count, rng))

    as_given = np.eye(3)[None]
    groups = [(poses(as_given, np.vstack([target.centre, anywhere(SHIFTS)])), False)]
    if len(turn_axes):
        every = (
            _even_rotations(ROTATIONS)
            if len(turn_axes) == 3
            else np.array([rotation(turn_axes[0] * a) for a in np.radians(np.arange(0, 360, 6))])
        )
        # Prone for supine, or feet first for head first, is a half turn about one of the patient's axes.
        flips = np.array(
            [rotation(np.pi * axis) for axis in (np.eye(3) if len(turn_axes) == 3 else turn_axes)]
        )
        groups += [
            (poses(every, target.centre[None]), True),
            (poses(flips, anywhere(3 * SHIFTS)), False),
            (poses(every, anywhere(MIXED)), False),
        ]
    return groups


def _even_rotations(count: int) -> np.ndarray:
    """Rotations spread evenly over all there are: a super-Fibonacci spiral (Alexa 2022)."""
    steps = np.arange(count) + 0.5
    near, far = np.sqrt(steps / count), np.sqrt(1 - steps / count)
    alpha, beta = 2 * np.pi * steps / np.sqrt(2), 2 * np.pi * steps / 1.533751168755204
    w, vector = (
        near * np.sin(alpha),
        np.column_stack([near * np.cos(alpha), far * np.sin(beta), far * np.cos(beta)]),
    )
    cross = np.cross(np.eye(3), vector[:, None])
    return np.eye(3) + 2 * w[:, None, None] * cross + 2 * cross @ cross


def _distinct(poses: np.ndarray, scores: np.ndarray, radius_mm: float, count: int) -> list[int]:
    """The best poses, without those that have climbed to where a better one is."""
    places = (poses / [2, 2, 2, radius_mm]).reshape(len(poses), -1)
    open_ = np.argsort(-scores, kind="stable")
    chosen: list[int] = []
    while len(open_) and len(chosen) < count:
        chosen.append(int(open_[0]))
        open_ = open_[np.linalg.norm(places[open_] - places[open_[0]], axis=1) > 0.12]
    return chosen


class _Scene:
    """The probe's points and the target's voxels at one resolution, both reduced to histogram bins."""

    def __init__(
        self,
        probe: Body,
        target: Body,
        voxel_mm: float,
        count: int,
        bins: int,
        shift_axes: np.ndarray,
        turn_axes: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._step_mm, self._radius_mm, self._bins = voxel_mm, probe.radius_mm, bins
        self._shift_axes, self._turn_axes = shift_axes, turn_axes
        points = probe.draw(count, rng)
        values = Interpolator(probe.prepared.at(voxel_mm).image.grey())(points)
        self._points = np.array((points - probe.centre).T, np.float32, order="C")
        self._rows = _binned(values, values, bins)
        # Finer voxels than the blur needs, because the climb reads the nearest one.
        blurred = target.prepared.at(voxel_mm)
        fine_mm = max(
            voxel_mm / 2.5, (blurred.grid.extent_mm.prod() / 4e6) ** (1 / 3) * (not blurred.grid.is_2d)
        )
        grid = blurred.grid.with_spacing(fine_mm)
        grey = blurred.image.grey()
        self._volume = _binned(
            shrink_onto(grey, grid).voxels, Interpolator(grey)(target.draw(2000, rng)), bins
        )
        if blurred.weight:
            self._volume[shrink_onto(blurred.weight, grid).voxels < 0.3 * blurred.weight.voxels.max()] = bins
        self._voxel_from_world = grid.voxel_from_world[:3].copy()

    def climb(
        self, poses: np.ndarray, steps: tuple[float, ...], turning: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the poses end after moves of these sizes, in voxels, and their scores."""
        moves = np.zeros((len(steps), 2 * (len(self._shift_axes) + turning * len(self._turn_axes)), 3, 4))
        for size, step in enumerate(np.array(steps) * self._step_mm):
            shifts = [
                affine_matrix(np.eye(3), sign * step * axis) for axis in self._shift_axes for sign in (1, -1)
            ]
            turns = [
                affine_matrix(rotation(sign * step / self._radius_mm * axis), 0)
                for axis in self._turn_axes
                for sign in (1, -1)
            ]
            moves[size] = np.array(shifts + turns * turning)[:, :3]
        poses, scores = np.array(poses, order="C"), np.empty(len(poses))
        scene = self._points, self._rows, self._volume, self._voxel_from_world, self._bins
        in_chunks(
            climb, len(poses), *scene, moves, 4 if turning else 2, poses, scores, cost=100 * len(self._rows)
        )
        return poses, scores

    def best(self, poses: np.ndarray, count: int, settle: bool) -> np.ndarray:
        poses, scores = self.climb(poses, (1.5,) if settle else (), turning=False)
        return poses[np.argsort(-scores, kind="stable")[:count]]


def _binned(values: np.ndarray, typical: np.ndarray, bins: int) -> np.ndarray:
    values, typical = uncrowded(values, typical), uncrowded(typical, typical)
    low, high = np.percentile(typical, [1, 99])
    return np.clip((values - np.float32(low)) * np.float32(bins / (high - low + 1e-6)), 0, bins - 1).astype(
        np.uint8
    )
