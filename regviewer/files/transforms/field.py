"""ITK's displacement fields: at each fixed voxel, the way to its moving point, in LPS millimetres."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.catalogue import find
from regviewer.files.dispatch import writer_for
from regviewer.files.formats.axes import LPS_FROM_RAS, file_matrix
from regviewer.files.formats.block import write_block
from regviewer.files.source import Plane
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.images.unsheared import unsheared
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import Linear
from regviewer.transforms.resample import as_field

NIFTI = (".nii.gz", ".nii")
WRITABLE = (*NIFTI, ".mha", ".nrrd")
READABLE = (*WRITABLE, ".mhd", ".nhdr")
RAS_VECTORS = 1006  # NIfTI's intent "displacement"; ITK's own, "vector", holds LPS
NOT_A_FIELD = "not a displacement field in ITK's convention, with one vector for each voxel"


def is_planar(transform: Transform, grid: Grid) -> bool:
    """Whether ITK would work in 2D: the grid is that of a 2D file, and x and y say everything."""
    corners = grid.subgrid((1, 2, 2), 0, grid.shape).points()
    heights = np.concatenate([corners, transform.map(corners)])[:, 2]
    return isinstance(grid, Plane) and bool(np.ptp(heights) < 1e-6)


def write_field(transform: Transform, grid: Grid, path: Path, cancel: CancelToken | None) -> None:
    planar = is_planar(transform, grid)
    grid = unsheared(grid)  # ITK reads no other
    if grid.shape[0] == 1 and not planar:
        grid = grid.subgrid((3, *grid.shape[1:]), (-1, 0, 0))  # ITK would take one slice for a 2D field
    sampled = transform if isinstance(transform, Field) and transform.grid is grid else None
    vectors = (sampled or as_field(transform, grid, cancel)).vectors[..., : 2 if planar else 3]
    if path.name.lower().endswith(NIFTI):
        _write_nifti(vectors, grid, path)
    else:
        writer_for(path).write([Image(vectors, grid)], path)


def _write_nifti(vectors: np.ndarray, grid: Grid, path: Path) -> None:
    from nibabel import Nifti1Header, Nifti2Header

    header = (Nifti1Header if max(grid.shape) < 2**15 else Nifti2Header)()
    header.set_data_shape((*grid.shape[::-1], 1, vectors.shape[3]))
    header.set_data_offset(header.single_vox_offset)
    header.set_qform(LPS_FROM_RAS @ file_matrix(grid), "scanner")
    header.set_sform(LPS_FROM_RAS @ file_matrix(grid), "scanner")
    header.set_intent("vector")
    header.set_xyzt_units("mm")
    parts = [header.binaryblock + bytes(4), np.ascontiguousarray(np.moveaxis(vectors, 3, 0))]
    with path.open("wb") as file:
        write_block(file, parts, "gzip" if path.suffix.lower() == ".gz" else "")


def read_field(path: Path) -> Transform:
    source = find(path, None, None)
    in_ras = path.name.lower().endswith(NIFTI) and _nifti_intent(path) == RAS_VECTORS
    if source.info.frame_count > 3:
        raise RegViewerError(NOT_A_FIELD)
    vectors = np.concatenate([frame.channels for frame in source.load_all()], axis=3)
    grid = source.grid
    if vectors.shape[3] == 2 and grid.shape[0] == 1:
        grid = Plane(grid.shape, grid.world_from_voxel)
        vectors = np.pad(vectors, [(0, 0)] * 3 + [(0, 1)])
    if vectors.shape[3] != 3 or vectors.dtype.kind != "f":
        raise RegViewerError(NOT_A_FIELD)
    if in_ras:
        vectors[..., :2] *= -1
    return transform_of_field(grid, vectors)


def _nifti_intent(path: Path) -> int:
    """FSL's and NiftyReg's fields have other conventions, and are told by their shape and their name."""
    import nibabel

    header: Any = nibabel.load(path).header
    if len(header.get_data_shape()) != 5 or header["intent_name"] == b"NREG_TRANS":
        raise RegViewerError(NOT_A_FIELD)
    return int(header["intent_code"])


def transform_of_field(grid: Grid, vectors: np.ndarray) -> Transform:
    """A whole transform's field, as a deformation followed by the affine map that fits it best.

    On the grid this changes nothing. Past it the alignment goes on, so the inverse is found after any turn.
    """
    if not np.isfinite(vectors).all():
        raise RegViewerError("the field holds a value that is not a number")
    step = np.maximum(1, np.array(grid.shape) // 12)
    few = vectors[:: step[0], :: step[1], :: step[2]]
    points = grid.subgrid(few.shape[:3], 0, step).points()
    centre, mean = points.mean(axis=0), few.mean(axis=(0, 1, 2), dtype=np.float64)
    slope = np.linalg.lstsq(points - centre, few.reshape(-1, 3) - mean, rcond=1e-8)[0].T
    if np.linalg.cond(np.eye(3) + slope) > 100:
        return Field(grid, vectors).on(grid)
    linear = Linear.about(centre, np.eye(3) + slope, mean)
    return chain(as_field(chain(Field(grid, vectors), linear.inverse()), grid), linear).on(grid)
