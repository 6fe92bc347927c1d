"""All that a view shows, from back to front: images, layers, crosshair, letters and scale."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from PyQt6.QtCore import QLineF, QPoint, QRect, QSize, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QImage, QPainter, QPen
from PyQt6.QtWidgets import QApplication, QStyle

from regviewer.gui import theme
from regviewer.gui.views.deformation_grid import round_length
from regviewer.gui.views.fusion import paint_images, sole_image
from regviewer.gui.views.plane import letters, position_text
from regviewer.gui.views.view import View

Align = Qt.AlignmentFlag
MARGIN, CROSSHAIR_GAP = 6, 8  # pixels


def paint_scene(painter: QPainter, view: View) -> None:
    workspace = view.workspace
    painter.fillRect(view.rect(), QColor(theme.CANVAS))
    if not view.image:
        return
    _apart(painter, view, paint_images, smooth=False)
    for layer in sorted(workspace.layers.values(), key=lambda layer: layer.order):
        _apart(painter, view, layer.paint)
    if workspace.display.crosshair:
        _apart(painter, view, _crosshair, smooth=False)
    if workspace.mouse_tool:
        _apart(painter, view, workspace.mouse_tool.paint)
    _captions(painter, view)
    _scale_bar(painter, view)
    if view.hasFocus():
        painter.setPen(QColor(theme.ACCENT))
        painter.drawRect(view.rect().adjusted(0, 0, -1, -1))


def _apart(
    painter: QPainter, view: View, paint: Callable[[QPainter, View], None], smooth: bool = True
) -> None:
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, smooth)
    try:
        paint(painter, view)
    finally:
        painter.restore()


def _crosshair(painter: QPainter, view: View) -> None:
    x, y = np.clip(view.project(view.crosshair), -1e4, 1e4)
    painter.setPen(QPen(QColor(240, 228, 66, 130), 1))
    painter.drawLine(QLineF(0, y, x - CROSSHAIR_GAP, y))
    painter.drawLine(QLineF(x + CROSSHAIR_GAP, y, view.width(), y))
    painter.drawLine(QLineF(x, 0, x, y - CROSSHAIR_GAP))
    painter.drawLine(QLineF(x, y + CROSSHAIR_GAP, x, view.height()))


def side_letters(view: View) -> dict[str, str]:
    """The patient's side at each edge of a view; nothing where the file does not say."""
    if not (view.image and view.image.info.oriented):
        return {}
    edges = {"left": -view.right, "right": view.right, "top": -view.down, "bottom": view.down}
    return {edge: letters(direction) for edge, direction in edges.items()}


def _captions(painter: QPainter, view: View) -> None:
    places = {
        "left": Align.AlignLeft | Align.AlignVCenter,
        "right": Align.AlignRight | Align.AlignVCenter,
        "top": Align.AlignTop | Align.AlignHCenter,
        "bottom": Align.AlignBottom | Align.AlignHCenter,
    }
    sides = side_letters(view)
    for edge, text in sides.items():
        _write(painter, view, places[edge], text, theme.TEXT, bold=True)
    _write(painter, view, Align.AlignLeft | Align.AlignTop, view.name, theme.MUTED)
    if sides and view.image and not view.image.grid.is_2d:
        place = position_text(view.crosshair, (int(np.argmax(np.abs(view.normal))),))
        _write(painter, view, Align.AlignLeft | Align.AlignBottom, place, theme.MUTED)
    if role := sole_image(view):
        _write(
            painter,
            view,
            Align.AlignRight | Align.AlignTop,
            role.capitalize(),
            theme.ROLE_COLOURS[role],
            True,
        )
    if view.workspace.comparing:
        _write(
            painter, view, Align.AlignLeft | Align.AlignTop, view.workspace.comparing, theme.WARNING, True, 1
        )


def _write(
    painter: QPainter,
    view: View,
    where: Qt.AlignmentFlag,
    text: str,
    ink: str,
    bold: bool = False,
    line: int = 0,
) -> None:
    caption = _caption(text, ink, bold, view.devicePixelRatioF())
    inner = view.rect().adjusted(MARGIN - 2, MARGIN - 2 + 17 * line, 2 - MARGIN, 2 - MARGIN)
    size = caption.deviceIndependentSize().toSize()
    painter.drawImage(
        QStyle.alignedRect(Qt.LayoutDirection.LeftToRight, where, size, inner).topLeft(), caption
    )


@lru_cache(256)
def _caption(text: str, ink: str, bold: bool, ratio: float) -> QImage:
    """On a dark patch, so that it can be read over bone. Kept, since text is slow to draw."""
    font = QApplication.font()
    font.setBold(bold)
    size = QFontMetrics(font).size(0, text) + QSize(4, 0)
    caption = QImage(size * ratio, QImage.Format.Format_ARGB32_Premultiplied)
    caption.setDevicePixelRatio(ratio)
    caption.fill(QColor(0, 0, 0, 150))
    with QPainter(caption) as painter:
        painter.setFont(font)
        painter.setPen(QColor(ink))
        painter.drawText(QRect(QPoint(), size), Align.AlignCenter, text)
    return caption


def _scale_bar(painter: QPainter, view: View) -> None:
    length_mm = round_length(view.mm_per_pixel * view.width() / 12)
    _write(painter, view, Align.AlignRight | Align.AlignBottom, f"{length_mm:g} mm", theme.MUTED)
    right, y = view.width() - MARGIN, view.height() - 24
    left = right - length_mm / view.mm_per_pixel
    painter.setPen(QPen(QColor(theme.TEXT), 1))
    for line in (left, y, right, y), (left, y - 4, left, y), (right, y - 4, right, y):
        painter.drawLine(QLineF(*line))
