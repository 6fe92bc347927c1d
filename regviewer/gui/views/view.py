"""One slice view: where its pixels are in the patient, and what layers and tools may ask of it.

Positions on screen are in the widget's own pixels. Arrays of values have one entry for each device
pixel, of which a high-DPI screen has more.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from regviewer.gui.views.pixels import enlarged
from regviewer.gui.views.plane import Facing
from regviewer.gui.views.reslice import reslice
from regviewer.images.image import Image
from regviewer.session.state import Role
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import IDENTITY, Linear

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

T = TypeVar("T")
MESH_STEP = 6  # pixels between the points at which a deformation is evaluated
# With this many voxels to a pixel, the nearest one is within 0.4 pixels, and far quicker to fetch.
SMALL_VOXELS = 1.25
FILL = 0.96  # the share of the view that a fitted image takes
ZOOMS = 0.1, 64.0


class View(QWidget):
    """A plane through the crosshair of `space`. Only side by side are there views of the moving space."""

    def __init__(
        self, workspace: Workspace, name: str, space: Role, scene: Callable[[QPainter, View], None]
    ) -> None:
        super().__init__()
        self.workspace, self.space, self.facing = workspace, space, Facing.named(name)
        self.centre = np.zeros(3)  # a world point that is drawn in the middle
        self.zoom = 1.0  # 1 fits the whole image
        self.pointer: QPointF | None = None  # where the mouse is, while it is over this view
        self._usual, self._scene, self._span_mm = self.facing, scene, (1.0, 1.0)
        self._cache: dict[Hashable, tuple[list[Any], Any]] = {}
        self._used: set[Hashable] = set()
        self.setMinimumSize(120, 100)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setAccessibleName(f"{name} view")

    # Geometry

    @property
    def name(self) -> str:
        """Axial, Sagittal or Coronal; Image for a 2D picture that has no sides."""
        return self.facing.name

    @property
    def right(self) -> np.ndarray:
        """The world's unit vector along the screen's right."""
        return self.facing.right

    @property
    def down(self) -> np.ndarray:
        return self.facing.down

    @property
    def normal(self) -> np.ndarray:
        """Into the screen: a right-handed turn about it looks clockwise."""
        return self.facing.normal

    @property
    def crosshair(self) -> np.ndarray:
        return self.workspace.crosshairs[self.space]

    @property
    def image(self) -> Image | None:
        """The image whose world this view shows."""
        session = self.workspace.session
        return session.image(self.space) or session.moving

    @property
    def transform(self) -> Transform:
        """From this view's world to the moving image's."""
        return self.workspace.shown_transform if self.space == "fixed" else IDENTITY

    @property
    def mm_per_pixel(self) -> float:
        return max(self._span_mm[0] / self.width(), self._span_mm[1] / self.height()) / (FILL * self.zoom)

    @property
    def slice_mm(self) -> float:
        """The distance from one slice to the next."""
        image = self.image
        return 1 / float(np.abs(image.grid.voxel_from_world[:3, :3] @ self.normal).max()) if image else 1.0

    def to_world(self, position: QPointF) -> np.ndarray:
        """The point of the slice at a position on screen."""
        across, down = position.x() - self.width() / 2, position.y() - self.height() / 2
        middle = self.centre - self.normal * self.depth(self.centre)
        return middle + (across * self.right + down * self.down) * self.mm_per_pixel

    def to_screen(self, point: ArrayLike) -> QPointF:
        """Where a world point is drawn, however far from the slice it is."""
        return QPointF(*self.project(point))

    def project(self, points: ArrayLike) -> np.ndarray:
        """`to_screen` for points of shape (..., 3), as x and y of shape (..., 2)."""
        offsets = (np.asarray(points) - self.centre) @ np.transpose([self.right, self.down])
        return offsets / self.mm_per_pixel + (self.width() / 2, self.height() / 2)

    def depth(self, points: ArrayLike) -> np.ndarray:
        """How far behind the slice points of shape (..., 3) lie, in mm."""
        return (np.asarray(points) - self.crosshair) @ self.normal

    def fit(self) -> None:
        """Show the whole image."""
        self.zoom = 1.0
        if image := self.image:
            self.facing = Facing.of_plane(image) if image.grid.is_2d else self._usual
            corners = image.grid.corners
            self.centre = corners.mean(axis=0)
            self._span_mm = float(np.ptp(corners @ self.right)), float(np.ptp(corners @ self.down))
        self.update()

    def zoom_by(self, factor: float, about: np.ndarray) -> None:
        """The world point `about` stays where it is on screen."""
        zoom = float(np.clip(self.zoom * factor, *ZOOMS))
        self.centre = about + (self.centre - about) * self.zoom / zoom
        self.zoom = zoom
        self.update()

    # Values at the pixels

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of device pixels."""
        ratio = self.devicePixelRatioF()
        return round(self.height() * ratio), round(self.width() * ratio)

    def mesh(self, step: int) -> np.ndarray:
        """World points (rows, columns, 3) of every `step`th device pixel, to just past the far edges."""
        pixel = 1 / self.devicePixelRatioF()
        down, across = (np.arange(size // step + 2) * step * pixel * self.mm_per_pixel for size in self.shape)
        first = self.to_world(QPointF(pixel / 2, pixel / 2))
        return (first + down[:, None, None] * self.down) + across[:, None] * self.right

    def sample(self, image: Image, space: Role = "fixed", interpolation: str = "linear") -> np.ndarray:
        """The values of an image that lies in the world of `space`; NaN outside it."""
        transform = self.transform if space == "moving" else IDENTITY
        step = max(self.shape) if isinstance(transform, Linear) else self._device_step(MESH_STEP)
        if self.mm_per_pixel / self.devicePixelRatioF() > SMALL_VOXELS * image.grid.spacing_mm.max():
            interpolation = "nearest"
        return reslice(image, transform.map(self.mesh(step)), step, self.shape, interpolation)

    def evaluate(self, function: Callable[[np.ndarray], np.ndarray], step: int = MESH_STEP) -> np.ndarray:
        """A smooth function of world points (N, 3), computed every `step` pixels and interpolated."""
        step = self._device_step(step)
        mesh = self.mesh(step)
        values = function(mesh.reshape(-1, 3))
        full = enlarged(values.reshape(*mesh.shape[:2], -1), step, *self.shape)
        return full.reshape(self.shape + values.shape[1:])

    def _device_step(self, step: int) -> int:
        return max(1, round(step * self.devicePixelRatioF()))

    # Painting

    def cached(self, key: Hashable, needs: Sequence[Any], build: Callable[[], T]) -> T:
        """What `build` last gave for this key, unless the slice, the zoom or one of `needs` has changed."""
        place = *self.centre, float(self.crosshair @ self.normal), self.zoom, self.shape, self.facing
        state = [*place, *needs]
        self._used.add(key)
        if key not in self._cache or self._cache[key][0] != state:
            self._cache[key] = state, build()
        return self._cache[key][1]

    def forget(self) -> None:
        """Drop what is cached, and with it any hold on the images."""
        self._cache.clear()

    def draw(self, painter: QPainter, picture: QImage) -> None:
        """A picture of `shape`, over the whole view."""
        painter.drawImage(QRectF(self.rect()), picture)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        self._used.clear()
        with QPainter(self) as painter:
            self._scene(painter, self)
        self._cache = {key: entry for key, entry in self._cache.items() if key in self._used}
