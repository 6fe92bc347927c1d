"""The browser's card for the fixed or the moving image."""

from __future__ import annotations

from collections.abc import Callable

from PyQt6.QtWidgets import QFrame, QVBoxLayout

from regviewer.files.source import Source
from regviewer.gui.panels.sidebar import MEANINGS, image_title
from regviewer.gui.tools.browser.opening import Choice
from regviewer.gui.widgets import Line, choice, label, push_button, row
from regviewer.images.image import Image
from regviewer.session.state import Role


class Slot(QFrame):
    def __init__(self, role: Role, use_selected: Callable[[], object]) -> None:
        super().__init__()
        self._role = role
        self.source: Source | None = None
        self._structures: list[Source] = []
        self.setObjectName("card")
        self.setProperty("kind", role)
        self.use = push_button(f"Use as {role}", "", use_selected)
        self.patient, self.series = Line("strong"), Line()
        self.frames = choice([], "The time point, echo or image type.")
        self.labels = choice([], "Structures in the same frame of reference, to show on this image.")
        policy = self.labels.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # or the next button would move away under the pointer
        self.labels.setSizePolicy(policy)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(10, 6, 6, 8)
        layout.setSpacing(4)
        for part in (
            row(label(role.upper(), role), None, self.use),
            self.patient,
            self.series,
            self.frames,
            self.labels,
        ):
            layout.addWidget(part)

    @property
    def choice(self) -> Choice | None:
        labels = [None, *self._structures][self.labels.currentIndex()]
        return Choice(self.source, self.frames.currentIndex(), labels) if self.source else None

    def set(self, chosen: Choice | None, kept: Image | None, others: list[Source]) -> None:
        """`kept` is the image that is open in this role, and stays unless another is chosen."""
        source = self.source = chosen.source if chosen else None
        info = source.info if source else kept.info if kept else None
        self.patient.setText(
            (info.patient_name or info.patient_id or "No patient name") if info else "Not chosen yet"
        )
        if source:
            self.series.setText(" · ".join(filter(None, [source.info.study_date, source.title])))
        else:
            self.series.setText(f"Stays open: {image_title(kept)}" if kept else f"It {MEANINGS[self._role]}.")

        world = source.info.frame_of_reference if source else ""
        self._structures = [
            other
            for other in others
            if other.kind == "labels" and world and other.info.frame_of_reference == world
        ]
        self.frames.clear()
        self.labels.clear()
        self.labels.addItems(["No structures", *(other.title for other in self._structures)])
        if chosen:
            self.frames.addItems(map(chosen.source.frame_name, range(chosen.source.info.frame_count)))
            self.frames.setCurrentIndex(chosen.frame)
            if chosen.labels in self._structures:
                self.labels.setCurrentIndex(self._structures.index(chosen.labels) + 1)
        for box in self.frames, self.labels:
            box.setVisible(box.count() > 1)

    def allow(self, allowed: bool) -> None:
        tip = f"The selected series {MEANINGS[self._role]}.  [{self._role[0].upper()}]"
        self.use.setEnabled(allowed)
        self.use.setToolTip(tip if allowed else f"{tip}\nSelect a series in the list first.")
