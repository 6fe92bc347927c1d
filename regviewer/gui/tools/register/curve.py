"""The convergence curve: a plot for each stage, and a colour for each level."""

from __future__ import annotations

import html
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QStackedWidget

from regviewer.gui import theme
from regviewer.gui.widgets import label

if TYPE_CHECKING:
    from regviewer.registration.progress import CurvePoint

LEVEL_COLOURS = theme.FIXED, theme.GOOD, theme.WARNING, "#cc79a7"
IDLE_MS = 300


class CurvePane(QStackedWidget):
    def __init__(self) -> None:
        super().__init__()
        self.points: Sequence[CurvePoint] = ()
        self._names: Sequence[str] = ()
        self._canvas: Any = None
        self._plots: list[Any] = []
        self._lines: dict[tuple[int, int, bool], Any] = {}  # by plot, level, and whether it is the spread
        self._idle = QTimer(self)
        self._idle.setSingleShot(True)
        self._idle.timeout.connect(self._prepare)
        empty = label("Press Register, and watch the mismatch fall here, from coarse to fine.", "muted")
        empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        empty.setMargin(24)
        self.addWidget(empty)

    def set(self, points: Sequence[CurvePoint], stage_names: Sequence[str]) -> None:
        if points is not self.points:
            self.points, self._names = points, stage_names
            if self.isVisible():
                self._draw()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._draw()
        self._idle.start(IDLE_MS)  # the import is slow: after the images, before a run

    def _prepare(self) -> None:
        if self._canvas is None:
            import pyqtgraph

            self._canvas = pyqtgraph.GraphicsLayoutWidget()
            self._canvas.setBackground(theme.BASE)
            self._canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self._canvas.setToolTip(
                "Lower is better. Each colour is one level. A dotted line is a population's spread."
            )
            self._canvas.ci.setContentsMargins(2, 0, 8, 0)
            self.addWidget(self._canvas)

    def _draw(self) -> None:
        if self.points:
            self._prepare()
        self.setCurrentIndex(int(bool(self.points)))
        if not self.points:
            return
        drawn, stages = set(), [(key, list(each)) for key, each in groupby(self.points, lambda p: p.stage)]
        for place, (stage, points) in enumerate(stages):
            plot = self._plot(place)
            title = html.escape(self._names[stage] if stage < len(self._names) else "")
            if plot.titleLabel.text != title:
                plot.setTitle(title, color=theme.TEXT, size="9pt")
            levels, costs, spreads = np.array([point[1:] for point in points], float).T
            # Costs compare only within a level, so each level carries on from where the last one ended.
            changes = np.where(np.diff(levels, prepend=-1) == 0, np.diff(costs, prepend=0), 0)
            costs = np.cumsum(np.where(np.isfinite(changes), changes, 0))
            for level in np.unique(levels).astype(int):
                at = np.flatnonzero(levels == level)
                for is_spread, values in (False, costs[at]), (True, costs[at] + spreads[at]):
                    if np.isfinite(values).any():
                        self._line(place, level, is_spread).setData(at, values, connect="finite")
                        drawn.add((place, level, is_spread))
        for key, line in self._lines.items():
            line.setVisible(key in drawn)
        for place, plot in enumerate(self._plots):
            if (place < len(stages)) != (plot in self._canvas.ci.items):
                self._canvas.addItem(plot, 0, place) if place < len(stages) else self._canvas.removeItem(plot)

    def _plot(self, place: int) -> Any:
        import pyqtgraph

        if place == len(self._plots):
            plot = pyqtgraph.PlotItem(enableMenu=False)
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            for side, title in ("left", "" if place else "Change in cost"), ("bottom", "Iteration"):
                axis = plot.getAxis(side)
                axis.setPen(theme.LINE)
                axis.setTextPen(theme.MUTED)
                axis.enableAutoSIPrefix(False)
                axis.setStyle(maxTickLevel=1, maxTextLevel=0)
                axis.setLabel(title or None)
            plot.getAxis("left").setWidth(48 if place else 66)
            plot.setLimits(minXRange=10)
            self._plots.append(plot)
        return self._plots[place]

    def _line(self, place: int, level: int, is_spread: bool) -> Any:
        import pyqtgraph

        key = place, level, is_spread
        if key not in self._lines:
            style = Qt.PenStyle.DotLine if is_spread else Qt.PenStyle.SolidLine
            pen = pyqtgraph.mkPen(
                LEVEL_COLOURS[level % len(LEVEL_COLOURS)], style=style, width=1.5 * self.devicePixelRatioF()
            )
            self._lines[key] = pyqtgraph.PlotCurveItem(pen=pen, antialias=True)
            self._plots[place].addItem(self._lines[key])
        return self._lines[key]
