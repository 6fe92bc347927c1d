"""An atlas, and the same atlas carried onto a target's grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.images.grid import Grid
from regviewer.images.image import Image, Label
from regviewer.images.interpolation import Interpolator
from regviewer.transforms.base import Transform
from regviewer.transforms.resample import over_grid

MOST_LABELS = 10_000
LARGEST_LABEL = 2**32 - 1
COMPARED_VOXELS = 200_000
ABSENT = 0  # the code of a voxel that an atlas does not reach, where it has no vote
BACKGROUND = 1  # the code of label 0


@dataclass(frozen=True)
class Atlas:
    """A name, and how to get the image and its label map. They are read only when their turn comes."""

    name: str
    read: Callable[[], tuple[Image, Image]]


@dataclass(frozen=True, eq=False, repr=False)
class CodedLabels:
    """A label map as consecutive codes, whatever its values and voxel type: a label is `values[code]`."""

    codes: Image
    values: np.ndarray  # 0 for ABSENT and for BACKGROUND, then the structures in rising order


@dataclass(frozen=True, eq=False, repr=False)
class CarriedAtlas:
    """An atlas on the target's grid."""

    name: str
    intensities: np.ndarray
    codes: np.ndarray
    values: np.ndarray  # as in `CodedLabels`
    labels: Mapping[int, Label]


def coded(labels: Image) -> CodedLabels:
    """Refuses what cannot be a label map, such as an atlas's image given in its place."""
    name = labels.info.path or "the label map"
    if labels.is_colour:
        raise RegViewerError(f"{name} is a colour picture; a label map holds one whole number for each voxel")
    voxels = np.nan_to_num(labels.voxels) if labels.voxels.dtype.kind == "f" else labels.voxels
    found = np.unique(voxels)
    whole = np.rint(found.astype(np.float64))
    if np.abs(found - whole).max() > 0.01 or whole[0] < 0 or whole[-1] > LARGEST_LABEL:
        raise RegViewerError(f"{name} is not a label map: its values are not whole numbers from 0 up")
    if len(found) > MOST_LABELS:
        raise RegViewerError(f"{name} has {len(found)} labels, and the limit is {MOST_LABELS}")
    if whole[-1] == 0:
        raise RegViewerError(f"{name} is empty: every voxel is 0")
    values = np.union1d(whole, [0]).astype(np.int64)
    code_of = (np.searchsorted(values, whole) + BACKGROUND).astype(np.uint16)
    codes = np.empty(voxels.shape, np.uint16)
    for plane, source in zip(codes, voxels, strict=True):  # a plane at a time: indices take eight bytes
        plane[...] = code_of[np.searchsorted(found, source)]
    return CodedLabels(Image(codes, labels.grid, labels.info), np.insert(values, ABSENT, 0))


def carry(
    name: str,
    image: Image,
    labels: CodedLabels,
    transform: Transform,
    onto: Grid,
    cancel: CancelToken | None = None,
) -> CarriedAtlas:
    """Resample an atlas's image and labels, mapping each target voxel once for both."""
    read_image, read_codes = Interpolator(image.grey()), Interpolator(labels.codes, "nearest", ABSENT)

    def read(points: np.ndarray) -> np.ndarray:
        moved = transform.map(points)
        codes = read_codes(moved)
        if not labels.codes.grid.matches(image.grid):  # a cropped label map says background around itself
            codes[(codes == ABSENT) & image.grid.contains(moved)] = BACKGROUND
        return np.stack([read_image(moved), codes], axis=1)

    both = over_grid(onto, read, cancel)
    codes = both[..., 1].astype(np.uint16)
    if codes.max() <= BACKGROUND:
        raise RegViewerError("none of its labels falls inside the target")
    intensities = np.nan_to_num(both[..., 0], nan=image.background, posinf=0, neginf=image.background)
    return CarriedAtlas(
        name, np.ascontiguousarray(intensities), codes, labels.values, labels.codes.info.labels
    )


def overlaps_with_others(atlases: Sequence[CarriedAtlas]) -> list[float]:
    """Each atlas's median Dice with the others, pooled over structures, where both reach the target."""
    labelled = np.flatnonzero(labelled_by_any(atlases))
    sample = labelled[:: len(labelled) // COMPARED_VOXELS + 1]
    codes = [atlas.codes.ravel()[sample] for atlas in atlases]
    labels = [atlas.values[own] for atlas, own in zip(atlases, codes, strict=True)]
    scores: list[list[float]] = [[] for _ in atlases]
    for i, j in combinations(range(len(atlases)), 2):
        first, second = (labels[i] > 0) & (codes[j] != ABSENT), (labels[j] > 0) & (codes[i] != ABSENT)
        if sizes := np.count_nonzero(first) + np.count_nonzero(second):
            dice = 2 * np.count_nonzero(first & (labels[i] == labels[j])) / sizes
            scores[i].append(dice)
            scores[j].append(dice)
    return [float(np.median(own)) if own else 1.0 for own in scores]


def labelled_by_any(atlases: Sequence[CarriedAtlas]) -> np.ndarray:
    return reduce(np.maximum, (atlas.codes for atlas in atlases)) > BACKGROUND
