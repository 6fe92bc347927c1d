"""From the slices of a series to stacks of parallel slices, and from a stack to its frames."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from regviewer.files.dicom.slices import Slice, plane_axes

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

SAME_PLACE_MM = 0.005
EVEN_MM = 0.2  # steps that differ by less are rounded, not uneven
SAME_COSINE = 1e-3
IMAGE_TYPES = {"M": "magnitude", "P": "phase", "R": "real", "I": "imaginary"}


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def named(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    unique = list(dict.fromkeys(names))
    return between.join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


def without_copies(slices: list[Slice]) -> tuple[list[Slice], list[str]]:
    """The slices less those that are there twice, as when a series was exported twice into one folder."""
    same = grouped(
        slices,
        lambda one: (one.uid or one.pixels.path, one.position, one.sequence, one.times, _variant(one)),
    ).values()
    copies = [f"{copy.pixels.path.name} (of {one.pixels.path.name})" for one, *rest in same for copy in rest]
    notes = [f"Duplicate files were set aside: {named(copies)}."] if copies else []
    return [first for first, *_ in same], notes


def stacks_of(slices: list[Slice]) -> list[list[Slice]]:
    """Slices of one size, orientation and frame of reference, the largest stack first."""
    stacks: list[list[Slice]] = []
    for alike in grouped(
        slices,
        lambda one: (one.shape, one.doubt, "LOCALIZER" in one.image_type, one.frame_of_reference),
    ).values():
        stacks += grouped((one for one in alike if not one.position), lambda one: one.pixels).values()
        placed = [one for one in alike if one.position]
        for parallel in _near(
            placed, lambda one: (*one.orientation, *map(math.log, one.spacing)), SAME_COSINE
        ):
            stacks += [stack for station in _side_by_side(parallel) for stack in _passes(station)]
    # Nothing here depends on names, so that a series' parts keep their numbers when files are renamed.
    return sorted(stacks, key=lambda stack: (-len(stack), min((one.sequence[1], one.uid) for one in stack)))


def _near(slices: list[Slice], key: Callable[[Slice], tuple], tolerance: float) -> list[list[Slice]]:
    exact = grouped(slices, key)
    leaders = np.empty((len(exact), len(next(iter(exact), ()))))
    groups: list[list[Slice]] = []
    for values, members in sorted(exact.items(), key=lambda item: (-len(item[1]), item[0])):
        close = np.flatnonzero(np.abs(leaders[: len(groups)] - values).max(axis=1) <= tolerance)
        if len(close):
            groups[close[0]] += members
        else:
            leaders[len(groups)] = values
            groups.append(members)
    return groups


def _side_by_side(slices: list[Slice]) -> list[list[Slice]]:
    """Stations of a whole-body scan share their planes, and must not be taken for time points."""
    if all(math.dist(level[0].position, one.position) < 1 for level in levels_of(slices) for one in level):
        return [slices]
    in_plane = plane_axes(slices[0].orientation)[1:]
    stations = _near(slices, lambda one: tuple(np.round(in_plane @ one.position, 1)), 1.0)
    return stations if len(stations) <= max(2, len(slices) // 2) else [slices]


def _passes(slices: list[Slice]) -> list[list[Slice]]:
    """Two scans of one region, such as two phases of contrast, must not be shuffled into one volume."""
    planes = np.array([heights_of(level[:1], slices[0])[0] for level in levels_of(slices)])
    steps = np.diff(planes)
    if len(planes) < 3 or (len(planes) == len(slices) and np.mean(steps < steps.min() + EVEN_MM) > 0.75):
        return [slices]  # interleaved passes make one even stack
    scans = list(grouped(slices, lambda one: one.times[1]).values())
    heights = sorted((np.unique(heights_of(scan, slices[0]).round(2)) for scan in scans), key=min)
    if len(scans) == 1 or min(map(len, heights)) < 3:
        return [slices]
    overlap = any(later[1] < earlier[-1] for earlier, later in pairwise(heights))
    same_planes = all(len(own) >= 0.7 * len(planes) for own in heights)  # these are frames
    return scans if overlap and not same_planes else [slices]


def heights_of(slices: Sequence[Slice], like: Slice) -> np.ndarray:
    """How far each slice is along the normal of `like`."""
    return np.array([one.position for one in slices]) @ plane_axes(like.orientation)[0]


def levels_of(slices: list[Slice]) -> list[list[Slice]]:
    """The slices in each plane, in order along the normal."""
    heights = heights_of(slices, slices[0])
    order = np.argsort(heights, kind="stable")
    breaks = np.flatnonzero(np.diff(heights[order]) > SAME_PLACE_MM) + 1
    return [[slices[n] for n in level] for level in np.split(order, breaks)]


def frames_of(stack: list[Slice]) -> tuple[dict[str, list[Slice]], list[str]]:
    """Each frame's name and its slices in order, and what had to be set aside."""
    if not stack[0].position:
        return {f"frame {n + 1}": [one] for n, one in enumerate(sorted(stack, key=_when))}, []
    levels = levels_of(stack)
    variants = grouped(stack, _variant) if _mostly_repeated(levels) else {("", 0.0): stack}
    types = _type_names({image_type for image_type, _ in variants})
    echoes = len({echo for _, echo in variants}) > 1
    frames, duplicates = {}, []
    for (image_type, echo), members in sorted(variants.items(), key=lambda item: _rank(*item[0])):
        times, spare = _time_points(levels_of(members))
        duplicates += spare
        for number, frame in enumerate(times, 1):
            parts = types[image_type], f"echo {echo:g} ms" * echoes, f"volume {number}" * (len(times) > 1)
            frames[", ".join(filter(None, parts))] = frame

    notes = [f"Duplicate slices were set aside: {named(duplicates)}."] if duplicates else []
    fullest = max(map(len, frames.values()))
    if few := [one.name for frame in frames.values() if 2 * len(frame) <= fullest for one in frame]:
        notes.append(f"Slices that make no whole frame were set aside: {named(few)}.")
    return {name: frame for name, frame in frames.items() if 2 * len(frame) > fullest}, notes


def _variant(one: Slice) -> tuple[str, float]:
    return one.image_type, one.echo_ms


def _when(one: Slice) -> tuple:
    return one.times[0], one.sequence[1:], one.sequence[0], one.uid


def _mostly_repeated(levels: list[list[Slice]]) -> bool:
    return 2 * sum(len(level) > 1 for level in levels) > len(levels)


def _rank(image_type: str, echo: float) -> tuple:
    """The measured magnitude comes first, since it is the one that shows anatomy."""
    words = set(image_type.split("\\"))
    other = words & {"P", "R", "I", "PHASE", "REAL", "IMAGINARY", "FIELD_MAP"}
    return "DERIVED" in words, bool(other), not words & {"M", "MAGNITUDE"}, image_type, echo


def _type_names(image_types: set[str]) -> dict[str, str]:
    """For each image type, the words in which it differs from the others."""
    common = set.intersection(*(set(image_type.split("\\")) for image_type in image_types))
    names = {}
    for image_type in image_types:
        words = [word for word in image_type.split("\\") if word not in common and word != "NONE"]
        names[image_type] = " ".join(IMAGE_TYPES.get(word, word.lower().replace("_", " ")) for word in words)
    return names if len(set(names.values())) == len(names) else {name: name for name in names}


def _time_points(levels: list[list[Slice]]) -> tuple[list[list[Slice]], list[str]]:
    """Frames that have at most one slice in each plane, and the names of the slices left over."""
    slices = [one for level in levels for one in level]
    if not _mostly_repeated(levels):
        usual = Counter((_variant(one), one.times[:2]) for one in slices)
        ranked = [
            sorted(level, key=lambda one: (-usual[_variant(one), one.times[:2]], _when(one)))
            for level in levels
        ]
        return [[level[0] for level in ranked]], _left_over(ranked, 1)

    # A tag that names the time point keeps frames apart even where a file is missing.
    count = Counter(map(len, levels)).most_common(1)[0][0]
    most, first = max(map(len, levels)), min(one.sequence[1] for one in slices)
    keys: list[Callable[[Slice], float]] = [
        lambda one, n=n: one.times[n]  # type: ignore[misc]
        for n in range(len(slices[0].times))
    ]
    keys += [
        lambda one: (one.sequence[1] - first) // len(levels),
        lambda one: (one.sequence[1] - first) % most,
    ]
    for key in keys:
        frames = grouped(slices, key)
        if len(frames) == most and all(len(set(map(key, level))) == len(level) for level in levels):
            return [frames[value] for value in sorted(frames)], []
    # Otherwise only the order tells, and a plane that is short of a slice cannot be trusted.
    whole = [sorted(level, key=_when) for level in levels if len(level) >= count]
    short = [
        f"{one.name} (of no known time point)" for level in levels if len(level) < count for one in level
    ]
    return [[level[n] for level in whole] for n in range(count)], _left_over(whole, count) + short


def _left_over(levels: list[list[Slice]], kept: int) -> list[str]:
    return [f"{one.name} (in the place of {level[0].name})" for level in levels for one in level[kept:]]
