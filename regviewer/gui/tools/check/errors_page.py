"""The Errors tab: the warnings, the worst spots, and Fix here."""

from __future__ import annotations

from functools import partial
from typing import Any

from PyQt6.QtGui import QAction, QHideEvent
from PyQt6.QtWidgets import QListWidget

from regviewer.gui.tasks import Task
from regviewer.gui.tools.check.findings import Findings, case_of
from regviewer.gui.tools.check.layers import SpotMarks
from regviewer.gui.tools.check.page import FindingsPage, say, sections
from regviewer.gui.views.plane import position_text
from regviewer.gui.widgets import button, form, heading, label, number, row, tick_box
from regviewer.gui.workspace import Workspace
from regviewer.quality.wording import millimetres


class ErrorsPage(FindingsPage):
    def __init__(self, workspace: Workspace, findings: Findings, show_map: QAction) -> None:
        super().__init__(workspace, findings.assessment, findings.misalignment)
        self._assessment, self._errors = findings.assessment, findings.misalignment
        self._listed: Any = None
        self._fixing = False
        add = partial(workspace.add_action, "Check", needs=workspace.needs_idle_pair)
        following = add(
            "Next worst spot",
            lambda: self._walk(1),
            shortcut="W",
            tip="Go through the places that match worst.",
        )
        previous = add("Previous spot", lambda: self._walk(-1), shortcut="Shift+W", tip="Go back one spot.")
        fix = add(
            "Fix here",
            self._fix,
            shortcut="Shift+F",
            tip="Register the neighbourhood of the crosshair again, and blend it in without folds.",
            needs=lambda session: (
                workspace.needs_idle_pair(session) or ("A fix is under way." if self._fixing else None)
            ),
        )
        self.warnings, self.judged, self.spots = label(), label(), QListWidget()
        self.spots.setToolTip("Places that would match clearly better after a shift, the surest first.")
        self.spots.setAccessibleName("Worst spots")
        self.spots.setFixedHeight(170)
        self.spots.itemClicked.connect(lambda _: self._go(self.spots.currentRow()))
        self.spots.itemSelectionChanged.connect(lambda: self._go(self.spots.currentRow()))
        self.radius = number(0, 1000, "How far from the crosshair Fix here reaches.", " mm")
        self.radius.setSpecialValueText("Automatic")
        self.radius.valueChanged.connect(lambda _: self._mark())
        sections(
            self,
            heading("Warnings"),
            self.warnings,
            heading("Worst spots"),
            self.judged,
            self._again,
            self.spots,
            row(button(previous, "Previous"), button(following, "Next spot")),
            tick_box(show_map),
            heading("Mend"),
            label(
                "Registers again within the dashed circle around the crosshair. Undo takes it back.", "muted"
            ),
            form(("Radius", self.radius)),
            button(fix, primary=True),
        )
        workspace.shown_changed.connect(self._mark)
        workspace.pair_changed.connect(lambda: self.radius.setValue(0))

    def refresh(self) -> None:
        super().refresh()
        if not (assessment := self._assessment.value):
            say(self.warnings, self.why_missing(self._assessment))
        elif assessment.warnings:
            say(self.warnings, "\n".join(f"⚠ {each}" for each in assessment.warnings), "warning")
        else:
            say(self.warnings, "✓ Nothing is doubtful overall. Local errors may remain.", "good")
        if found := self._errors.value:
            say(self.judged, found.coverage + " No spot stands out." * (not found.spots))
        else:
            say(self.judged, self.why_missing(self._errors))
        if found is not self._listed:
            self._listed = found
            self.spots.clear()
            for place, spot in enumerate(found.spots if found else (), 1):
                self.spots.addItem(
                    f"{place}.  {millimetres(spot.error_mm)} off at  {position_text(spot.point)}"
                )
        self._mark()

    def hideEvent(self, event: QHideEvent | None) -> None:
        super().hideEvent(event)
        self._mark()

    def _mark(self) -> None:
        workspace = self._workspace
        if self.isVisible() and self._errors.is_about(workspace.shown_transform):
            found = self._errors.value
            workspace.set_layer(
                "check spots", SpotMarks(found.spots, found.errors.grid.finest_mm, self._radius_mm)
            )
        elif "check spots" in workspace.layers:
            workspace.set_layer("check spots", None)

    @property
    def _radius_mm(self) -> float:
        from regviewer.quality.mending import reach_mm

        return reach_mm(self._workspace.committed.pair[0], self.radius.value())

    def _walk(self, step: int) -> None:
        def go() -> None:
            count, now = self.spots.count(), self.spots.currentRow() if self.spots.selectedItems() else None
            if not count:
                return self._workspace.message("No spot stands out.")
            place = (min(step, 0) if now is None else now + step) % count
            self.spots.setCurrentRow(place)
            self._go(place)

        self._workspace.show_page("Check", "Errors")
        self._errors.request(go)

    def _go(self, place: int) -> None:
        if self._listed is not None and self._listed is self._errors.value and self.spots.selectedItems():
            found = self._errors.value
            spot = found.spots[place]
            self._workspace.set_crosshair(spot.point)
            self._workspace.message(
                f"Spot {place + 1} of {len(found.spots)}: about {millimetres(spot.error_mm)} off"
            )

    def _fix(self) -> None:
        workspace, session = self._workspace, self._workspace.committed
        point, radius_mm = workspace.crosshair.copy(), self._radius_mm

        def work(task: Task) -> tuple[Any, Any]:
            from regviewer.quality.assessment import assess
            from regviewer.quality.mending import fix_here

            masks = case_of(session).masks
            mended = fix_here(
                *session.pair,
                session.transform,
                point,
                radius_mm,
                **masks,
                on_progress=lambda progress: task.report(progress.fraction),
                cancel=task,
            )
            return mended, assess(*session.pair, mended, **masks, cancel=task)

        def done(found: tuple[Any, Any]) -> None:
            mended, checked = found
            if workspace.committed.transform is not session.transform or workspace.registering:
                return workspace.message(
                    "The alignment changed meanwhile, so the fix was not applied.", "warning"
                )
            settings = {"centre_mm": point.round(2).tolist(), "radius_mm": radius_mm}
            workspace.align(
                mended,
                "Fix here",
                settings=settings,
                warnings=tuple(checked.warnings),
                figures=checked.figures,
            )

        def ended() -> None:
            self._fixing = False
            workspace.refresh_controls()

        self._fixing = True
        workspace.run_task("Fixing", work, done, on_end=ended)
