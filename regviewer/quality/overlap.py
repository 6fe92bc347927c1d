"""How well two label maps agree: Dice and surface distances for each structure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.images.image import Image
from regviewer.parallel import thread_count
from regviewer.segmentation.atlas import BACKGROUND, coded
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import IDENTITY
from regviewer.transforms.resample import resample


@dataclass(frozen=True)
class Overlap:
    """One structure. The distances pool both directions, and are None if either map shows no surface of it."""

    label: int
    name: str
    dice: float
    surface_mean_mm: float | None = None
    surface_95_mm: float | None = None


def compare_labels(
    fixed: Image,
    moving: Image,
    transform: Transform = IDENTITY,
    *,
    surfaces: bool = True,
    cancel: CancelToken | None = None,
) -> list[Overlap]:
    """Each structure that both maps have, on the fixed map's grid. One carried out of it has a Dice of 0."""
    ours, theirs = coded(fixed), coded(moving)
    shared = np.intersect1d(ours.values[ours.values > 0], theirs.values)
    if not len(shared):
        names = (each.info.path or "a label map" for each in (fixed, moving))
        raise RegViewerError("{} and {} have no label in common".format(*names))
    carried = resample(
        theirs.codes, transform, fixed.grid, interpolation="nearest", fill=BACKGROUND, cancel=cancel
    )
    first = _places(ours.values, shared)[ours.codes.voxels]
    second = _places(theirs.values, shared)[carried.voxels]
    hits, sizes = np.zeros((2, len(shared) + 1))
    for one, other in zip(first, second, strict=True):  # a plane at a time: indices take eight bytes
        hits += np.bincount(one[one == other], minlength=len(hits))
        sizes += np.bincount(np.append(one, other), minlength=len(hits))
    outlines = [_outlines(each, len(shared)) for each in (first, second)] if surfaces else []
    overlaps = []
    for place, value in enumerate(shared.tolist(), 1):
        raise_if_cancelled(cancel)
        named = fixed.info.labels.get(value) or moving.info.labels.get(value)
        distances = _distances(*(fixed.grid.to_world(each[place]) for each in outlines)) if surfaces else ()
        dice = float(2 * hits[place] / sizes[place])
        overlaps.append(Overlap(value, named.name if named else f"Label {value}", dice, *distances))
    return overlaps


def mean_of(overlaps: Iterable[Overlap], figure: str = "dice") -> float | None:
    """The mean of one figure, over the structures that have it."""
    values = [value for each in overlaps if (value := getattr(each, figure)) is not None]
    return float(np.mean(values)) if values else None


def _places(values: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Each value's place among the shared ones, counted from 1; 0 for the rest."""
    return np.where(np.isin(values, shared), np.searchsorted(shared, values) + 1, 0).astype(np.uint16)


def _outlines(places: np.ndarray, count: int) -> list[np.ndarray]:
    """Each structure's voxels that share a face with something else. The image's border is no surface."""
    edge = np.zeros(places.shape, bool)
    for axis in range(3):
        along, marks = np.moveaxis(places, axis, 0), np.moveaxis(edge, axis, 0)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    edge &= places > 0
    owners = places[edge]
    ends = np.cumsum(np.bincount(owners, minlength=count + 1))
    return np.split(np.argwhere(edge)[np.argsort(owners, kind="stable")], ends[:-1])


def _distances(first: np.ndarray, second: np.ndarray) -> tuple[float, ...]:
    from scipy.spatial import KDTree

    if not len(first) or not len(second):
        return ()
    trees = (KDTree(each, 32, balanced_tree=False) for each in (second, first))
    both = np.concatenate(
        [
            tree.query(each, workers=thread_count())[0]
            for tree, each in zip(trees, (first, second), strict=True)
        ]
    )
    return float(both.mean()), float(np.percentile(both, 95))
