"""The thin-plate spline (Bookstein 1989): the map through given points that bends least."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from regviewer.errors import RegViewerError
from regviewer.images.grid import affine_matrix, apply_affine
from regviewer.parallel import in_chunks, kernel
from regviewer.transforms.base import Transform

MOST_CENTRES = 3000  # the equations grow with the cube of this
SAME_PLACE = 1e-6  # of the points' radius


def free_axes(normal: ArrayLike | None) -> np.ndarray:
    """Unit rows that span space, or the plane across `normal`, about which they are then right-handed."""
    if normal is None:
        return np.eye(3)
    normal = np.asarray(normal, np.float64) / np.linalg.norm(normal)
    first = np.cross(np.eye(3)[np.argmin(np.abs(normal))], normal)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


@dataclass(frozen=True, eq=False)
class ThinPlate(Transform):
    """x ↦ matrix·x + Σ weights[i]·U(|x − centres[i]|).

    In space U(r) = −r. With a `normal` that is not zero, r is measured across it and U(r) = r² log r.
    """

    centres: np.ndarray
    weights: np.ndarray
    matrix: np.ndarray
    normal: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self) -> None:
        rows = (np.size(self.centres) // 3, 3)
        for name, shape in {"centres": rows, "weights": rows, "matrix": (4, 4), "normal": (3,)}.items():
            values = np.array(getattr(self, name), np.float64)
            if values.shape != shape or not np.isfinite(values).all():
                raise RegViewerError(f"a thin-plate spline's {name} must be numbers of shape {shape}")
            object.__setattr__(self, name, values)

    @classmethod
    def through(
        cls,
        fixed_points: ArrayLike,
        moving_points: ArrayLike,
        *,
        smoothing: float = 0.0,
        normal: ArrayLike | None = None,
    ) -> ThinPlate:
        """The spline that takes each fixed point to its moving point; `normal` is a 2D image's.

        `smoothing` has no unit: 0 passes through the points, 1 is stiff, and the limit is the affine fit.
        """
        fixed, axes = np.asarray(fixed_points, np.float64), free_axes(normal)
        system, radius = equations(fixed @ axes.T, smoothing)
        count, centre = len(fixed), fixed.mean(axis=0)
        shifts = np.zeros((len(system), 3))
        shifts[:count] = np.asarray(moving_points) - fixed
        solution = np.linalg.solve(system, shifts)
        weights, offset = solution[:count], solution[count]
        slope = solution[count + 1 :].T @ axes / radius
        if normal is not None:  # going from radii to millimetres adds a constant to r² log r
            offset = offset - np.log(radius) * np.sum(((fixed - centre) @ axes.T / radius) ** 2, 1) @ weights
        return cls(
            fixed,
            weights / (radius if normal is None else radius**2),
            affine_matrix(np.eye(3) + slope, offset - slope @ centre),
            np.zeros(3) if normal is None else np.cross(*axes),
        )

    def _bend(self, function: kernel, points: np.ndarray, result: np.ndarray) -> np.ndarray:
        planar, centres = bool(self.normal.any()), self.centres
        if planar:
            flatten = affine_matrix(np.eye(3) - np.outer(self.normal, self.normal), 0)
            points, centres = apply_affine(flatten, points), apply_affine(flatten, centres)
        table = np.ascontiguousarray(np.hstack([centres, self.weights]).T)
        in_chunks(function, len(points), table, planar, points, result, cost=1 + len(centres) // 8)
        return result

    def _map(self, points: np.ndarray) -> np.ndarray:
        return self._bend(_add_values, points, apply_affine(self.matrix, points))

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        slopes = np.tile(self.matrix[:3, :3], (len(points), 1, 1))
        return self._bend(_add_slopes, np.require(points, np.float64, ["C", "W"]), slopes)


def bending(distances: np.ndarray, dimensions: int) -> np.ndarray:
    """U(r), in space or in a plane."""
    return -distances if dimensions == 3 else distances**2 * np.log(distances + (distances == 0))


def equations(points: np.ndarray, smoothing: float) -> tuple[np.ndarray, float]:
    """Bookstein's matrix [[K + λI, P], [Pᵀ, 0]] for points (N, 2 or 3) scaled to unit radius; and the radius."""
    count, dimensions = points.shape
    if not 0 <= smoothing < np.inf:
        raise RegViewerError(f"the smoothing must be zero or more, not {smoothing}")
    if count > MOST_CENTRES:
        raise RegViewerError(f"a thin-plate fit takes at most {MOST_CENTRES} points, not {count}")
    if count <= dimensions or np.linalg.matrix_rank(points - points[0]) < dimensions:
        raise RegViewerError("a thin-plate fit needs points that spread in every direction")
    centred = points - points.mean(axis=0)
    radius = float(np.sqrt(np.sum(centred**2) / count))
    distances = np.sqrt(sum(np.subtract.outer(column, column) ** 2 for column in centred.T)) / radius
    if not smoothing and np.count_nonzero(distances < SAME_PLACE) > count:
        raise RegViewerError("two fixed points are at the same place; delete one, or add smoothing")
    affine = np.column_stack([np.ones(count), centred / radius])
    corner = np.zeros((dimensions + 1, dimensions + 1))
    return np.block(
        [[bending(distances, dimensions) + smoothing * np.eye(count), affine], [affine.T, corner]]
    ), radius


@kernel
def _add_values(
    table: np.ndarray, planar: bool, points: np.ndarray, result: np.ndarray, start: int, stop: int
) -> None:
    """The rows of `table` are the centres' x, y, z and the weights', so that the inner loop is vectorised."""
    for n in range(start, stop):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = y = z = 0.0
        for i in range(table.shape[1]):
            square = (a - table[0, i]) ** 2 + (b - table[1, i]) ** 2 + (c - table[2, i]) ** 2
            value = 0.5 * square * np.log(square + 1e-30) if planar else -np.sqrt(square)
            x, y, z = x + value * table[3, i], y + value * table[4, i], z + value * table[5, i]
        result[n, 0] += x
        result[n, 1] += y
        result[n, 2] += z


@kernel
def _add_slopes(
    table: np.ndarray, planar: bool, points: np.ndarray, result: np.ndarray, start: int, stop: int
) -> None:
    for n in range(start, stop):
        xa = xb = xc = ya = yb = yc = za = zb = zc = 0.0
        for i in range(table.shape[1]):
            a, b, c = points[n, 0] - table[0, i], points[n, 1] - table[1, i], points[n, 2] - table[2, i]
            square = a * a + b * b + c * c + 1e-18
            rate = np.log(square) + 1 if planar else -1 / np.sqrt(square)  # U′(r) / r
            x, y, z = rate * table[3, i], rate * table[4, i], rate * table[5, i]
            xa, xb, xc = xa + x * a, xb + x * b, xc + x * c
            ya, yb, yc = ya + y * a, yb + y * b, yc + y * c
            za, zb, zc = za + z * a, zb + z * b, zc + z * c
        for entry, total in enumerate((xa, xb, xc, ya, yb, yc, za, zb, zc)):
            result[n, entry // 3, entry % 3] += total
