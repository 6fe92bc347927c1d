"""The six motion parameters against the frame's number."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyqtgraph
from PyQt6.QtCore import Qt, pyqtSignal

from regviewer.cohorts.motion_files import AXES, COLOURS, DASHES, PLOTS, plot_reach
from regviewer.gui import theme

STROKES = "───", "╌╌╌", "┈┈┈"


class MotionPlot(pyqtgraph.GraphicsLayoutWidget):
    frame_clicked = pyqtSignal(float)

    def __init__(self) -> None:
        super().__init__()
        self.setBackground(theme.BASE)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setToolTip("How each frame has moved from the reference. Click a frame to see it.")
        self.ci.setContentsMargins(2, 0, 10, 0)
        self.ci.setSpacing(2)
        keys = zip(COLOURS, STROKES, AXES, strict=True)
        self.addLabel(
            " &nbsp; ".join(f'<font color="{ink}">{line} {name}</font>' for ink, line, name in keys),
            size="8pt",
        )
        self.plots = [self.addPlot(place + 1, 0, enableMenu=False) for place in range(len(PLOTS))]
        self._marks = [plot.addLine(0, pen=theme.MUTED) for plot in self.plots]
        self.lines = []
        for plot, title in zip(self.plots, PLOTS, strict=True):
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            for axis in map(plot.getAxis, ("left", "bottom")):
                axis.setPen(theme.LINE)
                axis.setTextPen(theme.MUTED)
                axis.enableAutoSIPrefix(False)
            plot.setLabel("left", title)
            plot.getAxis("left").setWidth(52)
            for colour, dashes in zip(COLOURS, DASHES, strict=True):
                pen = pyqtgraph.mkPen(colour, width=1.5, dash=dashes or None)
                self.lines.append(plot.plot(pen=pen, antialias=True, connect="finite"))
        self.plots[-1].setLabel("bottom", "Frame, counted from 0")
        self.scene().sigMouseClicked.connect(self._clicked)

    def show_parameters(self, parameters: np.ndarray | None) -> None:
        for column, line in enumerate(self.lines):
            line.setData([] if parameters is None else parameters[:, column])
        if parameters is not None:
            step = max(1, round(len(parameters) / 10))
            for plot, values in zip(self.plots, np.hsplit(parameters, 2), strict=True):
                plot.setRange(xRange=(0, len(values) - 1), yRange=(-plot_reach(values), plot_reach(values)))
                plot.getAxis("bottom").setTickSpacing(step, step)

    def mark(self, frame: int) -> None:
        for line in self._marks:
            line.setValue(frame)

    def _clicked(self, event: Any) -> None:
        self.frame_clicked.emit(round(self.plots[0].vb.mapSceneToView(event.scenePos()).x()))
