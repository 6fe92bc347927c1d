"""Motion correction of a time series: run it, look at any frame, and save it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from PyQt6.QtCore import QObject

from regviewer.gui.jobs import job_progress
from regviewer.gui.tasks import Task
from regviewer.gui.warming import warm_image
from regviewer.gui.widgets import button, column, form, heading, label, number, row
from regviewer.gui.workspace import Workspace
from regviewer.images.image import Image
from regviewer.session.state import Session

if TYPE_CHECKING:
    from regviewer.cohorts.motion import Motion
    from regviewer.gui.tools.series.plot import MotionPlot

PANE = "Motion"


def _series_in(session: Session) -> Image | None:
    images = session.moving, session.fixed
    return next((each for each in images if each and each.info.path and each.info.frame_count > 1), None)


class MotionSection(QObject):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._workspace = workspace
        self.motion: Motion | None = None
        self.plot: MotionPlot | None = None  # made with its pane, for the first result
        self.reference = number(0, 0, "The frame that stays where it is, counted from 0.", decimals=0)
        self.frame = number(0, 0, "Lay this frame, corrected, over the reference frame.", decimals=0)
        self.summary, self._warnings = label("", "muted"), label("", "warning")
        add = partial(workspace.add_action, "Tools/Series and groups")
        start = add(
            "Correct motion",
            self._correct,
            tip="Align every frame to the reference.",
            needs=self._needs_series,
        )
        save = add(
            "Save the corrected series…",
            self._save,
            tip="The series, and the six parameters as a table and a plot.",
            needs=self._needs_motion,
        )
        workspace.require(self.reference, self._needs_series)
        workspace.require(self.frame, self._needs_motion)
        self.frame.valueChanged.connect(self._show_frame)
        workspace.pair_changed.connect(self._follow_series)
        self.widget = column(
            heading("Time series"),
            self.summary,
            self._warnings,
            form(("Reference frame", self.reference), ("Show frame", self.frame)),
            row(button(start), button(save, "Save…")),
        )
        self._follow_series()

    def _needs_series(self, session: Session) -> str | None:
        return None if _series_in(session) else "Open a 4D image or a DICOM time series first."

    def _needs_motion(self, session: Session) -> str | None:
        return None if self.motion else "Correct the motion first."

    def _follow_series(self) -> None:
        series = _series_in(self._workspace.session)
        if self.motion and series in self.motion.frames:
            return
        self.motion = None
        if self.plot is not None:
            self.plot.show_parameters(None)
            if self.plot.isVisible():
                self._workspace.window.area.panes.setCurrentIndex(0)
        self.reference.setMaximum(series.info.frame_count - 1 if series else 0)
        self.summary.setText(
            f"{series.info.frame_count} frames, counted from 0." if series else self._needs_series(Session())
        )
        self._warnings.hide()

    def _correct(self) -> None:
        series, reference = _series_in(self._workspace.session), int(self.reference.value())

        def work(task: Task) -> Motion:
            from regviewer.cohorts.motion import estimate_motion, load_series

            assert series and series.info.path
            frames = load_series(series.info.path, series.info.series, task)
            warm_image(frames[0])
            report = job_progress(task, len(frames), "frames")
            motion = estimate_motion(frames, reference, on_progress=report, cancel=task)
            motion.summary  # noqa: B018  its imports are slow, and belong on this thread
            return motion

        self._workspace.show_page("Images", "Series")
        self._workspace.run_task("Correcting motion", work, self._show, key=PANE)

    def _show(self, motion: Motion) -> None:
        from regviewer.gui.tools.series.plot import MotionPlot

        self.motion = motion
        self.summary.setText(motion.summary)
        self._warnings.setText("\n".join(motion.warnings))
        self._warnings.setVisible(bool(motion.warnings))
        self.frame.blockSignals(True)
        self.frame.setMaximum(len(motion.frames) - 1)
        self.frame.setValue(motion.reference)
        self.frame.blockSignals(False)
        if self.plot is None:
            plot = self.plot = MotionPlot()
            plot.frame_clicked.connect(self.frame.setValue)
            self._workspace.add_pane(PANE, lambda: plot, order=81)
        self.plot.show_parameters(motion.parameters)
        self.plot.mark(motion.reference)
        self._workspace.show_pane(PANE)

    def _show_frame(self) -> None:
        workspace, motion, frame = self._workspace, self.motion, int(self.frame.value())
        if motion and self.plot is not None and workspace.may_discard():
            typing = self.frame.hasFocus()
            pair = Session(motion.frames[motion.reference], motion.frames[frame])
            workspace.start(pair.aligned(motion.transforms[frame], f"Motion of frame {frame}"))
            workspace.show_page("Images", "Series")
            workspace.show_pane(PANE)
            self.plot.mark(frame)
            if typing:
                self.frame.setFocus()

    def _save(self) -> None:
        workspace, motion = self._workspace, self.motion
        if motion and (folder := workspace.dialogs.folder("Choose a folder for the corrected series")):
            from regviewer.cohorts.motion_files import SERIES_NAME, write_motion

            question = f"{folder.name} already holds a corrected series."
            if (folder / SERIES_NAME).exists() and workspace.dialogs.ask(
                question, ["Replace", "Cancel"]
            ) == "Cancel":
                return
            workspace.run_task(
                "Saving",
                partial(write_motion, folder, motion),
                lambda _: workspace.message(f"Saved the series and its motion in {folder.name}."),
                bound=False,
            )
