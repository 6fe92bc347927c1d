"""Handles and captions for mouse tools, readable on any image."""

from __future__ import annotations

import math

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPainterPath, QPen

from regviewer.gui.views.layers import Pointer

REACH = 8  # pixels, within which a handle is grabbed
SLOP = 3  # pixels that a click may slip without becoming a drag
SHADOW = QColor(0, 0, 0, 150)


def gap(first: QPointF, second: QPointF) -> float:
    return math.hypot(first.x() - second.x(), first.y() - second.y())


def is_click(pressed: Pointer, now: Pointer) -> bool:
    return gap(pressed.position, now.position) < SLOP


def square(centre: QPointF, half: float) -> QRectF:
    return QRectF(centre.x() - half, centre.y() - half, 2 * half, 2 * half)


def stroke(painter: QPainter, shape: QPainterPath, colour: str, width: float, dashed: bool = False) -> None:
    painter.strokePath(shape, QPen(SHADOW, width + 2))
    painter.strokePath(
        shape, QPen(QColor(colour), width, Qt.PenStyle.DotLine if dashed else Qt.PenStyle.SolidLine)
    )


def caption(painter: QPainter, place: QPointF, text: str, colour: str) -> None:
    box = QRectF(painter.fontMetrics().boundingRect(text)).translated(place)
    painter.fillRect(box.adjusted(-2, 0, 3, 0), SHADOW)
    painter.setPen(QColor(colour))
    painter.drawText(place, text)
