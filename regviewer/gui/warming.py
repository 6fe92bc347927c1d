"""Compile the kernels, or load them from the cache, on a thread and before they are needed."""

from __future__ import annotations

import numpy as np

from regviewer.errors import CancelToken, raise_if_cancelled
from regviewer.gui.views.pixels import colour_table, coloured, isolines, ridges
from regviewer.gui.views.reslice import reslice
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.transforms.displacement import BSpline

SIDE = 24  # of the made-up images, in voxels


def warm_image(image: Image) -> None:
    """What drawing this image needs. Each voxel type has its own kernel."""
    values = reslice(image, np.zeros((2, 2, 3)), 2, (2, 2), "nearest" if image.info.labels else "linear")
    coloured(values, 0, 1, colour_table("Grey"))
    image.grid.points(0, 1)


def warm_up(cancel: CancelToken) -> None:
    """In the order in which a user comes to need them: the views, a rigid run and its check, the rest."""
    grid = Grid.axial((SIDE,) * 3, 8.0)
    waves = np.sin((grid.points() - grid.centre) / (17, 23, 29)).sum(axis=1).reshape(grid.shape)
    fixed, moving = (Image((500 * each).astype(np.int16), grid) for each in (waves, np.abs(waves + 1)))
    warm_image(fixed)
    raise_if_cancelled(cancel)

    from regviewer.quality.assessment import assess
    from regviewer.registration.run import register

    for preset in "rigid", "deformable":
        result = register(fixed, moving, preset, settings={"iterations": 1}, cancel=cancel)
        assess(fixed, moving, result.transform, cancel=cancel, jacobian_points=100)
        raise_if_cancelled(cancel)
        isolines(np.zeros((2, 2, 3)), 1)
        ridges(np.zeros((4, 4)), 1)
        BSpline(grid, np.zeros((*grid.shape, 3))).inverse().map(grid.centre)
