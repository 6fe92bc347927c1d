"""What is known about the current alignment. Each finding is measured while it is wanted, and never stale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from PyQt6.QtCore import QObject, QTimer, pyqtSignal

from regviewer.errors import RegViewerError
from regviewer.gui.tasks import Task
from regviewer.gui.workspace import Workspace
from regviewer.quality.acceptance import Tolerances
from regviewer.session.state import Session
from regviewer.settings import configured
from regviewer.transforms.base import Transform

if TYPE_CHECKING:
    from regviewer.quality.numbers import Case

ALIGNMENT = "fixed", "moving", "transform", "fixed_mask", "moving_mask"
EVERYTHING = *ALIGNMENT, "landmarks", "fixed_labels", "moving_labels"
PAUSE_MS = 250  # after an edit, so that a row of nudges is measured once


def case_of(session: Session) -> Case:
    from regviewer.quality.numbers import Case

    return Case(**{name: getattr(session, name) for name in EVERYTHING})


def tolerances_of(session: Session) -> Tolerances:
    """A value that a session's file got wrong gives way to the default."""
    tolerances = Tolerances()
    for key, value in session.tolerances.items():
        with suppress(RegViewerError):
            tolerances = configured(tolerances, {key: value})
    return tolerances


class Finding(QObject):
    """`value` is what `measure` gives for the committed session, or None. `inputs` name what it rests on."""

    changed = pyqtSignal()

    def __init__(
        self, workspace: Workspace, label: str, inputs: Sequence[str], measure: Callable[[Case, Task], Any]
    ) -> None:
        super().__init__(workspace)
        self.value: Any = None
        self.trouble = ""  # why the last try gave no value
        self._workspace, self._label, self._names, self._measure = workspace, label, inputs, measure
        self._inputs: list[object] = [None] * len(inputs)
        self._wanters: set[object] = set()
        self._task: Task | None = None
        self._then: Callable[[], object] | None = None
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._resume)
        workspace.session_changed.connect(self._follow)  # before anything is drawn
        workspace.tasks.changed.connect(self._resume_soon)

    def is_about(self, transform: Transform) -> bool:
        """Whether there is a value, and it is of the open images under this transform."""
        return self.value is not None and transform is self._workspace.committed.transform

    def want(self, who: object, wanted: bool) -> None:
        """It is kept up to date for as long as anyone wants it."""
        (self._wanters.add if wanted else self._wanters.discard)(who)
        if wanted:
            self.request()

    def request(self, then: Callable[[], object] | None = None) -> None:
        """Measure it now if need be, also after a stop or a failure. `then` is called once there is a value."""
        session = self._workspace.committed
        self._then = then or self._then
        if self.value is not None:
            self._found(self.value)
        elif self._workspace.needs_idle_pair(session):
            self._then = None
        elif not self._task:
            self.trouble = ""
            self._task = self._workspace.run_task(
                self._label,
                lambda task: self._measure(case_of(session), task),
                self._found,
                on_failed=self._failed,
                on_end=self._ended,
            )
            self.changed.emit()

    def _found(self, value: Any) -> None:
        self.value, then, self._then = value, self._then, None
        self.changed.emit()
        if then:
            then()

    def _failed(self, text: str) -> None:
        self.trouble = f"Not measured: {text.rstrip('.')}."

    def _ended(self) -> None:
        self._task = self._then = None
        if self.value is None:
            self.trouble = self.trouble or "Not measured: it was stopped."
            self.changed.emit()

    def _follow(self) -> None:
        inputs = [getattr(self._workspace.committed, name) for name in self._names]
        if any(new is not old for new, old in zip(inputs, self._inputs, strict=True)):
            if self._task:
                self._task.stop()
            self._inputs, self.value, self.trouble = inputs, None, ""
            self.changed.emit()
            self._resume_soon()

    def _resume_soon(self) -> None:
        if self._wanters:
            self._pause.start(PAUSE_MS)

    def _resume(self) -> None:
        if self._wanters and self.value is None and not self.trouble:
            self.request()


class Findings:
    def __init__(self, workspace: Workspace) -> None:
        self.assessment = Finding(workspace, "Checking", ALIGNMENT, _assessment)
        self.misalignment = Finding(workspace, "Looking for errors", ALIGNMENT, _misalignment)
        self.numbers = Finding(workspace, "Measuring", EVERYTHING, _numbers)


def _assessment(case: Case, task: Task) -> Any:
    from regviewer.quality.assessment import assess

    return assess(case.fixed, case.moving, case.transform, **case.masks, cancel=task)


def _misalignment(case: Case, task: Task) -> Any:
    from regviewer.quality.misalignment import map_misalignment

    return map_misalignment(
        case.fixed, case.moving, case.transform, **case.masks, on_progress=task.report, cancel=task
    )


def _numbers(case: Case, task: Task) -> Any:
    from regviewer.quality.numbers import measure_numbers

    return measure_numbers(case, task.report, task)
