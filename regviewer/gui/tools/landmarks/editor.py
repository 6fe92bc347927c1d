"""Every change to the landmarks, with the fit that follows it, for the page and the views alike."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from PyQt6.QtCore import QObject, pyqtSignal

from regviewer.errors import RegViewerError
from regviewer.gui.workspace import Workspace
from regviewer.registration.landmark_errors import LandmarkFit
from regviewer.registration.landmarks import LandmarkPair, as_point
from regviewer.session.landmarking import Fit, next_name, steering_differs, with_pair
from regviewer.session.state import ROLES, Role, Session, Step

MOST_PAIRS = 1000  # each edit refits and judges them all, on the GUI thread
MOST_JUDGED_IN_A_DRAG = 100


def other(role: Role) -> Role:
    return "moving" if role == "fixed" else "fixed"


class Editor(QObject):
    changed = pyqtSignal()  # the selection, the fit or its errors

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._workspace = workspace
        self.fit: Fit | None = Fit()  # None leaves the alignment alone
        self.row: int | None = None  # the selected pair
        self.adds_checks = False
        self.is_open = False  # errors are worked out only while someone looks
        self.judgement: LandmarkFit | None = None
        self.problem = ""  # why there is no judgement
        self.snap_failure = ""
        self._step: Step | None = None
        workspace.session_changed.connect(self.refresh)

    @property
    def pairs(self) -> tuple[LandmarkPair, ...]:
        return self._workspace.session.landmarks

    @property
    def selected(self) -> LandmarkPair | None:
        return self.pairs[self.row] if self.row is not None and self.row < len(self.pairs) else None

    @property
    def missing(self) -> Role | None:
        """The side on which the selected pair still lacks its point."""
        return next((role for role in ROLES if self.selected and not getattr(self.selected, role)), None)

    @property
    def is_fitted(self) -> bool:
        return self.fit is not None and Fit.of(self._workspace.session) == self.fit

    def proposal(self) -> np.ndarray | None:
        """Where the alignment expects the missing point, once there is an alignment to go by."""
        session, role = self._workspace.session, self.missing
        known = role and getattr(self.selected, other(role))
        if not (role and known and session.position):
            return None
        point = (session.transform if role == "moving" else session.transform.inverse()).map(known)
        grid = session.pair[ROLES.index(role)].grid
        if grid.is_2d and session.pair[ROLES.index(other(role))].grid.is_2d:
            point -= (point - grid.centre) @ grid.normal * grid.normal
        return point if grid.contains(point) else None

    def select(self, row: int | None, *, jump: bool = False) -> None:
        self.row, self.snap_failure = row, ""
        if jump and self.selected:
            for role in ROLES:
                point = getattr(self.selected, role) or self.proposal()
                if point is not None:
                    self._workspace.set_crosshair(point, role, linked=False)
        self.changed.emit()
        self._workspace.redraw()

    def row_for_new(self) -> int:
        """A click completes or corrects a half-placed pair, and otherwise begins a new one."""
        return self.row if self.row is not None and self.missing else len(self._workspace.committed.landmarks)

    def place(self, row: int, role: Role, point: np.ndarray, *, final: bool = True) -> None:
        session = self._workspace.committed
        if row >= MOST_PAIRS:
            return self._workspace.message(f"The window takes at most {MOST_PAIRS:,} pairs.", "warning")
        new = LandmarkPair(next_name(session), None, None, check_only=self.adds_checks)
        pair = session.landmarks[row] if row < len(session.landmarks) else new
        verb, placed = "Move" if getattr(pair, role) else "Place", {role: as_point(point)}
        session = self._fitted(with_pair(session, row, replace(pair, **placed)))  # type: ignore[arg-type]
        if final:
            self._workspace.edit(session, f"{verb} a landmark")
        else:
            self._workspace.preview(session)
        self._workspace.set_crosshair(point, role, linked=False)
        self.select(row)
        if final and (proposal := self.proposal()) is not None:
            self._workspace.set_crosshair(proposal, other(role), linked=False)

    def accept(self) -> None:
        if self.row is not None and self.missing and (proposal := self.proposal()) is not None:
            self.place(self.row, self.missing, proposal)

    def snap(self) -> None:
        """Refine the point that is only proposed, or else the moving one."""
        from regviewer.registration.snap import snap

        session, row, pair, role = (
            self._workspace.committed,
            self.row,
            self.selected,
            self.missing or "moving",
        )
        start = self.proposal() if self.missing or not pair else np.array(pair.moving)
        if row is None or start is None:
            return
        side = session if role == "moving" else session.swapped()

        def done(point: np.ndarray) -> None:
            if self._workspace.committed.landmarks[row : row + 1] == (pair,):
                self.place(row, role, point)
                self._workspace.message(f"Snap moved the point by {np.linalg.norm(point - start):.2g} mm.")

        def failed(text: str) -> None:
            # On the page, since a notice would resize the views under the user's hand.
            self.snap_failure = f"Not snapped: {text.rstrip('.')}."
            self._workspace.message(self.snap_failure)
            self.changed.emit()

        self._workspace.run_task(
            "Snapping",
            lambda _: snap(*side.pair, getattr(pair, other(role)), start, side.transform),
            done,
            key="snap",
            on_failed=failed,
        )

    def change(self, row: int, name: str, /, **changes: Any) -> None:
        session = self._workspace.committed
        self._edit(with_pair(session, row, replace(session.landmarks[row], **changes)), name)

    def delete(self) -> None:
        if self.row is not None:
            row, self.row = self.row, None
            self._edit(with_pair(self._workspace.committed, row, None), "Delete a landmark")

    def replace_all(self, pairs: tuple[LandmarkPair, ...], name: str) -> None:
        self.row = None
        self._edit(replace(self._workspace.committed, landmarks=pairs), name)

    def set_fit(self, fit: Fit | None) -> None:
        self.fit, session = fit, self._workspace.committed
        fitted = self._fitted(session, always=True)
        if fitted is session:
            self._judge()
        else:
            self._workspace.edit(fitted, "Fit the landmarks")

    def refresh(self) -> None:
        session = self._workspace.session
        if self.row is not None and self.row >= len(session.landmarks):
            self.row = None
        self._follow_fit(session)
        if session is self._workspace.committed or len(session.landmarks) <= MOST_JUDGED_IN_A_DRAG:
            self._judge()

    def _follow_fit(self, session: Session) -> None:
        """Undo, or an opened session, may bring a fit of another kind."""
        step = session.history[-1] if session.history else None
        if step is not self._step:
            self._step, self.fit = step, Fit.of(session) or self.fit

    def _judge(self) -> None:
        session, self.judgement, self.problem = self._workspace.session, None, ""
        if self.is_open and self.fit and session.has_pair and len(session.landmarks) <= MOST_PAIRS:
            try:
                self.judgement = self.fit.judged(session)
            except RegViewerError as error:
                self.problem = f"{str(error)[0].upper()}{str(error)[1:]}."
        self.changed.emit()

    def _edit(self, session: Session, name: str) -> None:
        self._workspace.edit(self._fitted(session), name)

    def _fitted(self, session: Session, always: bool = False) -> Session:
        """Points that allow no fit leave the alignment as it is, and the page says why."""
        if self.fit and session.has_pair and (always or steering_differs(session, self._workspace.committed)):
            with suppress(RegViewerError):
                return self.fit.applied(session)
        return session
