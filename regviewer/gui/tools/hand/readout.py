"""A similarity that follows the hand."""

from __future__ import annotations

import math

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from regviewer.gui import widgets
from regviewer.gui.workspace import Workspace
from regviewer.registration.likeness import Likeness
from regviewer.transforms.linear import IDENTITY

TIP = (
    "Normalised mutual information: 0 for unrelated images, 1 for equal ones. Higher is better.\n"
    "The bar is full at the best value that you have seen for this pair."
)
BAR = 1000


class Readout(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._images: tuple[object, ...] = ()
        self._likeness: Likeness | None = None
        self.value, self._best = math.nan, 0.0
        self._bar, self._text = QProgressBar(), widgets.label(wrap=False)
        self._bar.setRange(0, BAR)
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(8)
        self._text.setMinimumWidth(self._text.fontMetrics().horizontalAdvance("0.000, best 0.000"))
        self.setToolTip(TIP)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in widgets.label("Similarity", wrap=False), self._bar, self._text:
            layout.addWidget(part)
        self._soon = QTimer(self)  # one evaluation for all the mouse events that came during the last
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._follow)
        workspace.session_changed.connect(self._soon.start)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._soon.start()

    def _follow(self) -> None:
        session = self._workspace.session
        images = session.fixed, session.moving, session.fixed_mask
        if images != self._images:
            self._images, self._likeness, self._best = (), None, 0.0
            if session.has_pair and self.isVisible():
                self._images = images
                self._workspace.run_task(
                    "Similarity",
                    lambda _: _warmed(Likeness(*session.pair, session.fixed_mask)),
                    self._ready,
                    key="likeness",
                    quiet=True,
                )
        if self.isVisible():
            self.value = self._likeness(session.transform) if self._likeness else math.nan
            known = not math.isnan(self.value)
            self._best = max(self._best, self.value if known else 0)
            self._bar.setValue(round(BAR * self.value / self._best) if known and self._best else 0)
            unknown = "too little overlap" if self._likeness else ""
            self._text.setText(f"{self.value:.3f}, best {self._best:.3f}" if known else unknown)

    def _ready(self, likeness: Likeness) -> None:
        self._likeness = likeness
        self._follow()


def _warmed(likeness: Likeness) -> Likeness:
    """Its first use may compile a kernel."""
    likeness(IDENTITY)
    return likeness
