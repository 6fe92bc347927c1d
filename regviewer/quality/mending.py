"""Fix here: register one neighbourhood again, and blend the correction in without folds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.images.bands import smooth
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.images.pyramid import coarser_grid, voxel_size_for
from regviewer.measures import MEASURES
from regviewer.registration.models import MODELS
from regviewer.registration.pair import Prepared, prepare_pair
from regviewer.registration.plan import Plan, Stage
from regviewer.registration.progress import Progress
from regviewer.registration.run import register
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import BSpline
from regviewer.transforms.linear import IDENTITY
from regviewer.transforms.resample import as_field, jacobian_determinant, resample

RADIUS = 0.27  # of the fixed image's size: 50 mm for a head
CORE = 0.55  # of the radius: the correction is whole within it, and fades out beyond
PATCH_VOXELS = 300_000
SPANS, KNOTS = 6, 14  # from the centre to the rim: of the spline that is solved, and of the one that is kept
LEAST_VOLUME = 0.15  # a margin, since a fold could hide between the points that are checked


def reach_mm(fixed: Image, wanted_mm: float | None = None) -> float:
    """The radius that is used: by default one that suits the image, and never just a few voxels."""
    return max(wanted_mm or float(f"{RADIUS * fixed.grid.size_mm:.2g}"), 6 * fixed.grid.finest_mm)


def fix_here(
    fixed: Image,
    moving: Image,
    transform: Transform,
    point: ArrayLike,
    radius_mm: float | None = None,
    *,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    cancel: CancelToken | None = None,
) -> Transform:
    """`transform` after a B-spline that corrects it around a fixed point, and is nothing past `radius_mm`."""
    centre = np.asarray(point, np.float64)
    if not fixed.grid.contains(centre):
        raise RegViewerError("the place to fix lies outside the fixed image")
    radius_mm = reach_mm(fixed, radius_mm)
    pair = prepare_pair(fixed.grey(), moving.grey(), fixed_mask, moving_mask)
    patch = _patch_around(pair.fixed.grid, centre, radius_mm)
    ours = _seen_through(pair.fixed.onto(patch), IDENTITY, patch)
    theirs = _seen_through(pair.moving.at(patch.finest_mm), transform, patch)
    shared = np.isfinite(ours.voxels + theirs.voxels)
    if not shared.any() or min(np.ptp(each.voxels[shared]) for each in (ours, theirs)) < 0.02:
        raise RegViewerError("the images show no structure to align by around this place")
    # Few control points, lightly held: a strong penalty would flatten the top of a narrow error.
    model = {"search": False, "spacing_mm": radius_mm / SPANS, "density": 3, "smoothness": 0.2}
    plan = Plan((Stage(MODELS.build("bspline", model), MEASURES.build("mi")),))
    found = register(ours, theirs, plan, initial=IDENTITY, on_progress=on_progress, cancel=cancel).transform
    raise_if_cancelled(cancel)
    return chain(faded(found, patch, centre, radius_mm), transform)


def _patch_around(grid: Grid, centre: np.ndarray, radius_mm: float) -> Grid:
    middle, reach = grid.to_voxel(centre), radius_mm / grid.spacing_mm
    first = np.maximum(np.floor(middle - reach), 0)
    box = grid.subgrid(np.minimum(np.ceil(middle + reach) + 1, grid.shape) - first, first)
    return coarser_grid(box, voxel_size_for(box, PATCH_VOXELS))


def _seen_through(prepared: Prepared, transform: Transform, patch: Grid) -> Image:
    """The image on the patch, with NaN where it is absent or masked out."""
    voxels = prepared.image.voxels
    if prepared.weight:
        voxels = np.where(prepared.weight.voxels > 0.5, voxels, np.float32(np.nan))
    return resample(Image(voxels, prepared.grid), transform, patch, fill=np.nan)


def faded(correction: Transform, patch: Grid, centre: np.ndarray, radius_mm: float) -> BSpline:
    """The correction as a spline on the patch's axes, faded to nothing at the radius, with no folds."""
    step_mm = radius_mm / KNOTS
    counts = np.where(np.array(patch.shape) > 1, 2 * KNOTS + 1, 1)
    steps = step_mm / patch.spacing_mm
    knots = patch.subgrid(counts, (patch.to_voxel(centre) - (counts - 1) / 2 * steps) * (counts > 1), steps)
    distances = np.linalg.norm(knots.points() - knots.centre, axis=1).reshape(*knots.shape, 1) / radius_mm
    rim = 1 - 2 / KNOTS  # a knot bears on two cells around it
    window = np.sin(np.pi / 2 * np.clip((rim - distances) / (rim - CORE), 0, 1)) ** 2
    vectors = as_field(correction, knots).vectors
    vectors = 2 * vectors - smooth(vectors, 3**-0.5)  # sharpened by as much as the spline will blur them
    checked = knots.with_spacing(step_mm / 2)
    while jacobian_determinant(spline := BSpline(knots, vectors * window), checked).min() < LEAST_VOLUME:
        vectors = 0.97 * smooth(vectors, 0.7)
    return spline
