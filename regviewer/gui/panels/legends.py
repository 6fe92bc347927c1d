"""The legends under the views."""

from __future__ import annotations

from collections.abc import Iterator

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QWidget

from regviewer.gui import theme
from regviewer.gui.views.layers import Legend
from regviewer.gui.views.pixels import colour_stops

LINE, BAR, SWATCH, GAP, APART = 22, 56, 10, 5, 16  # pixels
Piece = tuple[float, str, tuple[str, ...]]  # a width, then a text in one colour or a patch of some


class LegendStrip(QWidget):
    """Legends from left to right, on as many lines as they need."""

    def __init__(self) -> None:
        super().__init__()
        self.legends: list[Legend] = []
        self.setFixedHeight(LINE)

    def set(self, legends: list[Legend]) -> None:
        if legends != self.legends:
            self.legends = legends
            self.resizeEvent(None)
            self.update()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.setFixedHeight(int(max((box.bottom() for box, _, _ in self._placed()), default=LINE)))

    def _pieces(self, legend: Legend) -> Iterator[Piece]:
        def text(words: str, ink: str = theme.MUTED) -> Iterator[Piece]:
            if words:
                yield self.fontMetrics().horizontalAdvance(words) + 1, words, (ink,)

        yield from text(legend.title, theme.TEXT)
        if legend.colours:
            yield from text(_number(legend.low, legend))
            yield BAR, "", colour_stops(legend.colours)
            yield from text(f"{_number(legend.high, legend)} {legend.units}".strip())
        for colour, name in legend.swatches:
            yield SWATCH, "", (colour, colour)
            yield from text(name)

    def _placed(self) -> Iterator[tuple[QRectF, str, tuple[str, ...]]]:
        x, y = float(GAP), 0
        for legend in self.legends:
            pieces = list(self._pieces(legend))
            if x > GAP and x + sum(width + GAP for width, _, _ in pieces) > self.width():
                x, y = GAP, y + LINE
            for width, words, colours in pieces:
                yield QRectF(x, y, width, LINE), words, colours
                x += width + GAP
            x += APART

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            for box, words, colours in self._placed():
                if words:
                    painter.setPen(QColor(colours[0]))
                    painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, words)
                    continue
                gradient = QLinearGradient(box.topLeft(), box.topRight())
                gradient.setStops(
                    [(at / (len(colours) - 1), QColor(each)) for at, each in enumerate(colours)]
                )
                patch = box.adjusted(0, (LINE - SWATCH) / 2, 0, (SWATCH - LINE) / 2)
                painter.fillRect(patch, gradient)
                painter.setPen(QColor(theme.LINE))
                painter.drawRect(patch)


def _number(value: float, legend: Legend) -> str:
    if abs(value) < abs(legend.high - legend.low) / 1000:
        return "0"
    return (f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}").replace("-", "−")
