"""What the parameters of ITK's transform classes mean."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.images.grid import Grid, affine_matrix
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import BSpline, Field
from regviewer.transforms.linear import Linear, cross_matrix, rotation


class Record(NamedTuple):
    """One transform as ITK stores it."""

    kind: str  # such as Euler3DTransform_double_3_3
    parameters: np.ndarray
    fixed: np.ndarray


def transform_of(records: list[Record]) -> Transform:
    """One transform, or a composite, of which the last listed acts first."""
    if records and records[0].kind.lower().startswith("composite"):
        records = records[1:]
    elif len(records) != 1:
        raise RegViewerError(f"it holds {len(records)} transforms, and not one or a composite")
    return chain(*(_build(record) for record in reversed(records)))


def _build(record: Record) -> Transform:
    match = re.fullmatch(r"(\w+?)transform(?:base)?_(?:double|float)_([23])_\2", record.kind.lower())
    if match is None:
        raise RegViewerError(f"{record.kind[:80]!r} is not a 2D or 3D ITK transform")
    if not (np.isfinite(record.parameters).all() and np.isfinite(record.fixed).all()):
        raise RegViewerError("a parameter of the transform is not a number")
    name, n = match[1], int(match[2])
    try:
        if name in ("bspline", "displacementfield"):
            return _on_grid(name, n, record.parameters, record.fixed)
        linear, offset = _linear(name, n, record.parameters, record.fixed)
        centre = record.fixed[:n] if len(record.fixed) else np.zeros(n)
        return Linear.about(_padded(centre.reshape(n)), _embedded(linear), _padded(offset.reshape(n)))
    except (ValueError, IndexError):
        raise RegViewerError(f"the number of parameters does not fit {record.kind}") from None


def _linear(name: str, n: int, p: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and t of y = A(x − c) + c + t."""
    match name:
        case "affine" | "matrixoffset" | "rigid3d":
            return p[: n * n].reshape(n, n), p[n * n :]
        case "identity":
            return np.eye(n), np.zeros(n)
        case "translation":
            return np.eye(n), p
        case "scale":
            return np.diag(p.reshape(n)), np.zeros(n)
        case "euler2d" | "rigid2d":
            return rotation([0, 0, p[0]]), p[1:]
        case "similarity2d":
            return p[0] * rotation([0, 0, p[1]])[:2, :2], p[2:]
        case "euler3d":
            x, y, z = (rotation(axis) for axis in np.diag(p[:3]))
            return z @ y @ x if fixed[3:].any() else z @ x @ y, p[3:]
        case "versor":
            return _versor(p), np.zeros(3)
        case "versorrigid3d":
            return _versor(p[:3]), p[3:]
        case "similarity3d":
            return _versor(p[:3]) * p[6:].item(), p[3:6]
        case "scaleversor3d":  # ITK adds the scales to the rotation, where one would expect a product
            return _versor(p[:3]) + np.diag(p[6:].reshape(3) - 1), p[3:6]
        case "scaleskewversor3d":
            change = np.diag(p[6:9] - 1)
            change[~np.eye(3, dtype=bool)] = p[9:].reshape(6)
            return _versor(p[:3]) + change, p[3:6]
        case "quaternionrigid":
            return _versor(p[:3] * np.copysign(1, p[3])), p[4:]
    raise RegViewerError(f"ITK transforms of the kind {name!r} are not read; save it as a displacement field")


def _versor(vector: np.ndarray) -> np.ndarray:
    """The rotation of a unit quaternion, given without its real part."""
    cross = cross_matrix(vector)
    return np.eye(3) + 2 * np.sqrt(max(0.0, 1 - vector @ vector)) * cross + 2 * cross @ cross


def _on_grid(name: str, n: int, parameters: np.ndarray, fixed: np.ndarray) -> Transform:
    size, origin, spacing = fixed[: 3 * n].reshape(3, n)
    axes = _embedded(fixed[3 * n :].reshape(n, n) * spacing)
    grid = Grid(np.append(size, [1] * (3 - n))[::-1], affine_matrix(axes[:, ::-1], _padded(origin)))
    if name == "bspline":  # all x components come first, then all y
        return BSpline(grid, _padded(np.moveaxis(parameters.reshape(n, *grid.shape), 0, -1)))
    return Field(grid, _padded(parameters.reshape(*grid.shape, n)))


def _padded(vectors: np.ndarray) -> np.ndarray:
    """2D vectors with a z of zero."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _embedded(linear: np.ndarray) -> np.ndarray:
    """A 2D matrix as one that leaves z alone."""
    matrix = np.eye(3)
    matrix[: len(linear), : len(linear)] = linear
    return matrix
