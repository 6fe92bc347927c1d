"""The histogram of the surface primitives, which is also the key to their map."""

from __future__ import annotations

import numpy as np
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from regviewer.gui import theme
from regviewer.gui.tools.curvature.layers import INKS
from regviewer.images.curvature import PRIMITIVES

ROW, SWATCH = 26, 12  # pixels
ALIGN = Qt.AlignmentFlag


class PrimitiveBars(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.shares = np.zeros((2, len(PRIMITIVES)))
        self.setFixedHeight(ROW * (len(PRIMITIVES) + 1))
        self.setToolTip(
            "Each primitive's share of the overlap: the fixed image's above, the moving one's below."
        )

    def set_counts(self, counts: np.ndarray) -> None:
        """From `Shapes.counts`."""
        self.shares = np.array([counts.sum(axis=1), counts.sum(axis=0)]) / max(counts.sum(), 1)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        metrics = self.fontMetrics()
        left = SWATCH + 16 + max(map(metrics.horizontalAdvance, PRIMITIVES))
        cell = metrics.horizontalAdvance("Moving") + 6
        scale = (self.width() - left - 2 * cell) / (self.shares.max() or 1)
        with QPainter(self) as painter:
            for row, (name, ink) in enumerate(zip(PRIMITIVES, INKS, strict=True), 1):
                painter.fillRect(QRectF(0, row * ROW + (ROW - SWATCH) / 2, SWATCH, SWATCH), QColor(ink))
                painter.setPen(QColor(theme.TEXT))
                painter.drawText(QRectF(SWATCH + 8, row * ROW, left, ROW), ALIGN.AlignVCenter, name)
            for side, (role, ink) in enumerate(theme.ROLE_COLOURS.items()):
                painter.setPen(QColor(ink))
                texts = [f"{share:.0%}" if self.shares.any() else "–" for share in self.shares[side]]
                for row, text in enumerate([role.capitalize(), *texts]):
                    box = QRectF(self.width() - (2 - side) * cell, row * ROW, cell, ROW)
                    painter.drawText(box, ALIGN.AlignRight | ALIGN.AlignVCenter, text)
                for row, share in enumerate(self.shares[side], 1):
                    painter.fillRect(QRectF(left, row * ROW + 6 + 7 * side, share * scale, 6), QColor(ink))
