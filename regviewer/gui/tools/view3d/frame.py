"""What the window asks the renderer to draw. Everything is in the fixed image's world."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from regviewer.transforms.linear import rotation

# Rows: the screen's right, its up, and the way out of it. From the front, the patient's left is on the right.
FROM_THE_FRONT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection, which keeps distances comparable."""

    centre: np.ndarray
    radius_mm: float  # of all that there is to see
    axes: np.ndarray = field(default_factory=lambda: FROM_THE_FRONT)
    zoom: float = 1.0

    def mm_per_pixel(self, width: int, height: int) -> float:
        return 2 * self.radius_mm / self.zoom / max(1, min(width, height))

    def turned(self, right: float, down: float) -> Camera:
        """As if the near side were pulled along the screen, by radians."""
        return replace(self, axes=rotation([down, right, 0]) @ self.axes)

    def panned(self, right_mm: float, down_mm: float) -> Camera:
        return replace(self, centre=self.centre - right_mm * self.axes[0] + down_mm * self.axes[1])

    def zoomed(self, factor: float) -> Camera:
        return replace(self, zoom=float(np.clip(self.zoom * factor, 0.2, 30)))


@dataclass(frozen=True, eq=False)
class Body:
    """An array in the world: drawn as the surface where it passes zero, or as a volume of two channels."""

    world_from_voxel: np.ndarray
    voxels: np.ndarray | None  # None: as in the last frame


@dataclass(frozen=True, eq=False)
class Frame:
    size: tuple[int, int]  # width and height, in device pixels
    camera: Camera
    bodies: dict[str, Body]  # "fixed" and "moving", or "volume"
    colours: dict[str, tuple[float, float, float]]  # of "fixed" and "moving"
    planes: np.ndarray  # (N, 4, 3): the corners of each slice
    points: dict[str, np.ndarray]  # the landmarks of "fixed" and "moving"
