"""What a stage leaves open, chosen from the images: its measure, its optimizer and its levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from regviewer.images.bands import smooth
from regviewer.images.grid import Grid
from regviewer.images.pyramid import coarser_grid, voxel_size_for
from regviewer.measures import MEASURES
from regviewer.optimizers import OPTIMIZERS
from regviewer.registration.level import Level
from regviewer.registration.pair import Pair
from regviewer.registration.plan import Stage
from regviewer.registration.region import level_sizes
from regviewer.transforms.base import Transform

K = dict(
    lin_across=24,
    def_across=18,
    lin_samples=150000,
    def_vox=3e6,
    thick=2.0,
    it=60,
    itmin=25,
    budget=4e7,
    ratio=1.41,
    fin=1.0,
)
SAME_MODALITY = 0.75


@dataclass(frozen=True)
class Step:
    """One level of a stage, before any image is shrunk for it."""

    grid: Grid
    voxel_mm: float
    iterations: int
    sample_count: int


def completed(stage: Stage, pair: Pair, base: Transform, region: Grid) -> Stage:
    """The stage with a measure, and with an optimizer if its model takes one."""
    measure, optimizer = stage.measure, stage.optimizer
    if measure is None and stage.model.deformable and stage.interpolation != "partial-volume":
        measure = MEASURES.build("lncc" if contrast_agreement(pair, base, region) > SAME_MODALITY else "mind")
    if optimizer is None and stage.model.uses_optimizer:
        optimizer = OPTIMIZERS.build("adam" if stage.model.deformable else "lbfgs")
    return replace(stage, measure=measure or MEASURES.build("mi"), optimizer=optimizer)


def contrast_agreement(pair: Pair, base: Transform, region: Grid) -> float:
    """From 1, where every shared edge is bright on the same side in both images, to −1 where none is."""
    voxel_mm = max(region.size_mm / 50, region.finest_mm)
    level = Level(pair, base, coarser_grid(region, voxel_mm), voxel_mm, MEASURES.build("mi"))
    cost = level.cost(level.points)
    fixed, moving = (
        values.reshape(level.grid.shape) for values in (cost.fixed.values, cost.sampler(level.points)[0])
    )
    mean_f, mean_m, square_f, square_m, product = smooth(
        np.stack([fixed, moving, fixed**2, moving**2, fixed * moving]), 1.0, 1
    )
    variances = (np.abs(square_f - mean_f**2) + 1e-3) * (np.abs(square_m - mean_m**2) + 1e-3)
    correlation = ((product - mean_f * mean_m) / np.sqrt(variances)).ravel()
    strength = cost.fixed.weights * correlation**2
    return float(np.sum(strength * np.sign(correlation)) / (strength.sum() + 1e-12))


def schedule(stage: Stage, pair: Pair, region: Grid) -> list[Step]:
    assert stage.measure
    detail_mm = max(region.finest_mm, pair.moving.grid.finest_mm)
    if not stage.model.deformable:
        dense = stage.measure.needs_lattice or stage.measure.oriented
        finest_mm = stage.finest_mm or max(detail_mm, voxel_size_for(region, 1e6 if dense else 3e6))
        sizes = level_sizes(region.size_mm / K["lin_across"], finest_mm, 2, stage.levels)
        steps = []
        for size in sizes:
            grid = coarser_grid(region, size)
            most = stage.samples or K["lin_samples"]
            count = int(min(max(most * (finest_mm / size) ** 2, min(most, 8000)), 4 * grid.size))
            steps.append(
                Step(grid, size, stage.iterations or 40, 0 if stage.measure.needs_lattice else count)
            )
        return steps
    finest_mm = stage.finest_mm or max(detail_mm * K["fin"], voxel_size_for(region, stage.model.most_voxels))
    steps = []
    for size in level_sizes(region.size_mm / K["def_across"], finest_mm, K["ratio"], stage.levels):
        grid = region.with_spacing(np.maximum(size, np.maximum(region.spacing_mm / K["thick"], 0)))
        steps.append(
            Step(
                grid, size, stage.iterations or int(np.clip(K["budget"] / grid.size, K["itmin"], K["it"])), 0
            )
        )
    return steps
