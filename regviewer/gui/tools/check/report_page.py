"""The Report tab: the reviewer's name, verdict and comment, and the PDF."""

from __future__ import annotations

from dataclasses import asdict, replace

from PyQt6.QtCore import QSignalBlocker, Qt, QTimer
from PyQt6.QtWidgets import QLineEdit, QPlainTextEdit, QWidget

from regviewer.gui.tasks import Task
from regviewer.gui.tools.check.findings import Findings, case_of, tolerances_of
from regviewer.gui.tools.check.page import sections
from regviewer.gui.widgets import button, choice, form, heading, label, tick_box
from regviewer.gui.workspace import Workspace
from regviewer.quality.acceptance import VERDICTS
from regviewer.session.state import Review, Session

TYPING_PAUSE_MS = 800


class ReportPage(QWidget):
    def __init__(self, workspace: Workspace, findings: Findings) -> None:
        super().__init__()
        self._workspace, self._findings, self._shown = workspace, findings, Review()
        self.reviewer, self.comment = QLineEdit(), QPlainTextEdit()
        self.verdict = choice(["Not reviewed", *VERDICTS], "Your judgement of this alignment.")
        for field, name, tip in (
            (self.reviewer, "Reviewer", "Who judges the alignment. Another name clears the verdict."),
            (self.comment, "Comment", "What the reader of the report should know."),
        ):
            field.setAccessibleName(name)
            field.setToolTip(tip)
            field.textChanged.connect(self._typed)
        self.comment.setTabChangesFocus(True)
        self.comment.setFixedHeight(120)
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._record)
        self.verdict.activated.connect(lambda place: self._record(verdict=("", *VERDICTS)[place]))
        workspace.require(self.verdict, self._needs_reviewer)
        workspace.add_action("Check", "Review", self._open, tip="Give your name, verdict and comment.")
        self._anonymous = workspace.add_action(
            "Check",
            "Leave the patient's identity out of reports",
            lambda _: None,
            tip="Leave out names, IDs, dates, series descriptions and file names.",
            checkable=True,
        )
        save = workspace.add_action(
            "Check",
            "Save report…",
            self._save,
            tip="One PDF with both series, the steps, pictures, numbers and verdict.",
            shortcut="Ctrl+Shift+R",
            needs=workspace.needs_idle_pair,
        )
        sections(
            self,
            heading("Review"),
            form(("Reviewer", self.reviewer), ("Verdict", self.verdict), ("Comment", self.comment)),
            label("Any change of the alignment clears the verdict.", "muted"),
            heading("Report"),
            tick_box(self._anonymous, "Leave out the patient's identity"),
            button(save, primary=True),
        )
        workspace.edited.connect(self._follow)
        workspace.pair_changed.connect(lambda: self._follow(everything=True))

    def _needs_reviewer(self, session: Session) -> str | None:
        return self._workspace.needs_idle_pair(session) or (
            None if self.reviewer.text().strip() else "Give your name first."
        )

    def _open(self) -> None:
        self._workspace.show_page("Check", "Report")
        self.reviewer.setFocus(Qt.FocusReason.OtherFocusReason)

    def _typed(self) -> None:
        self._pause.start(TYPING_PAUSE_MS)
        self._workspace.refresh_controls()

    def _record(self, verdict: str | None = None) -> None:
        """Put what has been typed into the session."""
        self._pause.stop()
        session, reviewer = self._workspace.committed, self.reviewer.text().strip()
        if verdict is None:
            verdict = session.review.verdict if reviewer == session.review.reviewer else ""
        self._shown = Review(reviewer, verdict, self.comment.toPlainText())
        if self._shown != session.review:
            self._workspace.edit(replace(session, review=self._shown), "Review")

    def _follow(self, everything: bool = False) -> None:
        """A field that is being typed in keeps its text, unless the session's own has changed."""
        review = self._workspace.committed.review
        with QSignalBlocker(self.reviewer), QSignalBlocker(self.comment):
            if everything or review.reviewer != self._shown.reviewer:
                self.reviewer.setText(review.reviewer)
            if everything or review.comment != self._shown.comment:
                self.comment.setPlainText(review.comment)
        self.verdict.setCurrentIndex(max(self.verdict.findText(review.verdict), 0))
        if review != self._shown:
            self._shown = review
            self._workspace.refresh_controls()

    def _save(self) -> None:
        self._record()
        workspace, findings = self._workspace, self._findings
        if not (path := workspace.dialogs.save_file("Save the report", "report.pdf", "PDF (*.pdf)")):
            return
        session, anonymous = workspace.committed, self._anonymous.isChecked()
        numbers, misalignment = findings.numbers.value, findings.misalignment.value

        def work(task: Task) -> None:
            from regviewer.files.report.content import Report, StepTaken
            from regviewer.files.report.writer import write_report

            steps = [StepTaken(s.label, s.settings, s.curve, s.seconds, s.version) for s in session.history]
            report = Report(
                case_of(session), steps, tolerances_of(session), **asdict(session.review), anonymous=anonymous
            )
            write_report(report, path, numbers, misalignment, on_progress=task.report, cancel=task)

        workspace.run_task(
            "Writing the report", work, lambda _: workspace.message(f"Saved {path.name}"), bound=False
        )
