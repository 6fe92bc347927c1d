"""The widget that shows the rendered picture, and steers the camera."""

from __future__ import annotations

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import (
    QColor,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QWheelEvent,
)
from PyQt6.QtWidgets import QWidget

from regviewer.gui import theme
from regviewer.gui.tools.view3d.frame import Camera
from regviewer.gui.views.navigation import ARROWS, NOTCH, ZOOM_STEP
from regviewer.gui.views.plane import letters

Align = Qt.AlignmentFlag
KEY_TURN = np.radians(15)
TIP = "Drag or arrows: turn · Wheel or PgUp, PgDn: zoom · Shift-drag: pan · Double-click or Home: from the front"


class Canvas(QWidget):
    changed = pyqtSignal()  # the camera or the size

    def __init__(self) -> None:
        super().__init__()
        self.camera = self._home = Camera(np.zeros(3), 1.0)
        self.picture, self.text = QImage(), ""
        self._sides: list[tuple[Qt.AlignmentFlag, str]] = []
        self._last = QPointF()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setToolTip(TIP)
        self.setAccessibleName("3D view")

    def start(self, home: Camera) -> None:
        self.camera = self._home = home

    def show_picture(self, pixels: np.ndarray, camera: Camera | None) -> None:
        """The letters come from the picture's own camera, which may be behind ours. None draws no letters."""
        height, width = pixels.shape[:2]
        self.picture = QImage(pixels.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
        self.text, self._sides = "", []
        if camera:
            right, up = camera.axes[:2]
            self._sides = [
                (Align.AlignLeft | Align.AlignVCenter, letters(-right)),
                (Align.AlignRight | Align.AlignVCenter, letters(right)),
                (Align.AlignTop | Align.AlignHCenter, letters(up)),
                (Align.AlignBottom | Align.AlignHCenter, letters(-up)),
            ]
        self.update()

    def say(self, text: str) -> None:
        self.picture, self.text, self._sides = QImage(), text, []
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.CANVAS))
            if not self.picture.isNull():
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                size = self.picture.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio)
                place = QRectF(QPointF(), size.toSizeF())
                place.moveCenter(QRectF(self.rect()).center())
                painter.drawImage(place, self.picture)
            inner = self.rect().adjusted(6, 4, -6, -4)
            painter.setPen(QColor(theme.MUTED))
            painter.drawText(inner, Align.AlignCenter.value | Qt.TextFlag.TextWordWrap.value, self.text)
            painter.setPen(QColor(theme.TEXT))
            for where, side in self._sides:
                painter.drawText(inner, where.value, side)
            if self.hasFocus():
                painter.setPen(QColor(theme.ACCENT))
                painter.drawRect(self.rect().adjusted(0, 0, -1, -1))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.changed.emit()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._last = event.position()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and event.buttons():
            moved, self._last = event.position() - self._last, event.position()
            right_mm, down_mm = np.array([moved.x(), moved.y()]) * self.camera.mm_per_pixel(
                self.width(), self.height()
            )
            if event.buttons() == Qt.MouseButton.LeftButton and not event.modifiers():
                reach_mm = 0.6 * self.camera.radius_mm / self.camera.zoom
                self._look(self.camera.turned(right_mm / reach_mm, down_mm / reach_mm))
            else:
                self._look(self.camera.panned(right_mm, down_mm))

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self._look(self._home)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            self._look(self.camera.zoomed(ZOOM_STEP ** (event.angleDelta().y() / NOTCH)))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = event.key() if event else 0
        if key in ARROWS:
            self._look(self.camera.turned(*(KEY_TURN * step for step in ARROWS[Qt.Key(key)])))
        elif key in (Qt.Key.Key_PageUp, Qt.Key.Key_PageDown):
            self._look(self.camera.zoomed(ZOOM_STEP if key == Qt.Key.Key_PageUp else 1 / ZOOM_STEP))
        elif key == Qt.Key.Key_Home:
            self._look(self._home)
        else:
            super().keyPressEvent(event)

    def _look(self, camera: Camera) -> None:
        self.camera = camera
        self.changed.emit()
