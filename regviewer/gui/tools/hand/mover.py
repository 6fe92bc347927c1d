"""What the handles and the page share: the pivot, and moves as edits of the session."""

from __future__ import annotations

import numpy as np
from PyQt6.QtCore import QObject

from regviewer.gui.workspace import Workspace
from regviewer.registration.hand import moved, pose_axes
from regviewer.registration.landmarks import plane_normal
from regviewer.session.state import Session
from regviewer.transforms.chain import linear_part
from regviewer.transforms.linear import Linear

LABEL = "By hand"
MIRRORED = "The moving image is flipped: it is shown, and would be exported, as its mirror image."


class Mover(QObject):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._workspace, self._mirrored = workspace, False
        self.pivot = np.zeros(3)  # in the fixed world, so that no move can shift it
        self.axes, self.free = pose_axes(None)
        self.step_mm = 1.0
        workspace.pair_changed.connect(self._start)
        workspace.session_changed.connect(self._flag_mirror)

    def preview(self, move: Linear) -> None:
        self._workspace.preview(self._after(move))

    def apply(self, move: Linear, name: str) -> None:
        """One step to undo. Moves in a row are one row of the history."""
        if np.allclose(move.matrix, np.eye(4), rtol=0, atol=1e-9):
            self._workspace.preview(None)
        else:
            self._workspace.edit(self._after(move), name)

    def place_pivot(self, point: np.ndarray) -> None:
        self.pivot = np.array(point)
        self._workspace.redraw()

    def _after(self, move: Linear) -> Session:
        session = self._workspace.committed
        return session.aligned(moved(session.transform, move), LABEL, merge=True)

    def _start(self) -> None:
        if self._workspace.session.has_pair:
            fixed, moving = (image.grid for image in self._workspace.session.pair)
            self.pivot = fixed.centre
            self.axes, self.free = pose_axes(plane_normal(fixed, moving))
            self.step_mm = 10.0 ** round(np.log10(max(fixed.size_mm, fixed.finest_mm) / 250))

    def _flag_mirror(self) -> None:
        mirrored = linear_part(self._workspace.session.transform).is_mirror
        if mirrored != self._mirrored:
            self._mirrored = mirrored
            self._workspace.set_notice("mirror", MIRRORED if mirrored else None)
