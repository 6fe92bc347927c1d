"""From the paths that were opened or dropped to images: at once where there is no choice, or else by the browser."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from regviewer.errors import RegViewerError
from regviewer.gui.tasks import Task
from regviewer.gui.tools.browser.recent import Recent
from regviewer.gui.workspace import Workspace
from regviewer.images.image import Image
from regviewer.session.state import ROLES, Role

if TYPE_CHECKING:
    from regviewer.files.catalogue import Catalogue
    from regviewer.files.source import Source
    from regviewer.gui.tools.browser.dialog import Browser

RAW_ENDINGS = (".raw", ".bin", ".dat", ".vol")


@dataclass(frozen=True, repr=False)
class Choice:
    source: Source
    frame: int = 0
    labels: Source | None = None


class Opener:
    def __init__(self, workspace: Workspace, recent: Recent) -> None:
        self._workspace, self._recent = workspace, recent
        self._found: list[Catalogue] = []
        self._noted: list[object] = []
        workspace.pair_changed.connect(self._tell_notes)

    @cached_property
    def browser(self) -> Browser:
        from regviewer.gui.tools.browser.dialog import Browser

        browser = Browser(self._workspace)
        browser.chosen.connect(self._load)
        browser.more_wanted.connect(lambda paths: self._scan(paths, self._add))
        self._workspace.closing.connect(browser.close)
        return browser

    def open(self, paths: list[Path], role: Role | None) -> None:
        if paths:
            self._scan(paths, lambda found: self._decide(found, role), role)
        elif chosen := self._workspace.dialogs.open_files(
            f"Open the {role} image" if role else "Open images, one file of a series, a zip or a session"
        ):
            self._workspace.open(chosen, role)

    def open_folder(self) -> None:
        if folder := self._workspace.dialogs.folder("Open a folder"):
            self._workspace.open([folder])

    def browse(self) -> None:
        self.browser.present(self._found, {})

    def open_raw(self, path: Path | None = None, role: Role | None = None) -> None:
        from regviewer.gui.tools.browser.raw_form import RawForm

        if path := path or self._workspace.dialogs.open_file("Open raw voxels"):
            form = RawForm(self._workspace, path)
            form.chosen.connect(lambda source: self._load({role or self._free_role(): Choice(source)}))
            form.open()

    def _free_role(self) -> Role:
        return "fixed" if self._workspace.session.fixed is None else "moving"

    def _scan(
        self, paths: list[Path], then: Callable[[list[Catalogue]], None], role: Role | None = None
    ) -> None:
        workspace = self._workspace
        unknown: list[Path] = []

        def work(task: Task) -> list[Catalogue]:
            from regviewer.files.catalogue import UnknownFormat, scan_all

            try:
                return scan_all(
                    paths, task, lambda done, total: task.report(done / total, f"{done} of {total} files")
                )
            except UnknownFormat as error:
                unknown.append(error.path or paths[0])
                raise

        def failed(text: str) -> None:
            self._recent.forget(paths)
            if unknown and len(paths) == 1 and unknown[0].suffix.lower() in RAW_ENDINGS:
                return self.open_raw(unknown[0], role)
            workspace.message(text, "error")
            if unknown:
                choices = {
                    "Open as raw voxels…": lambda: self.open_raw(unknown[0], role),
                    "Dismiss": lambda: None,
                }
                workspace.set_notice("message", text, "error", choices)

        workspace.run_task("Reading headers", work, then, bound=False, on_failed=failed)

    def _add(self, found: list[Catalogue]) -> None:
        again = {catalogue.path for catalogue in found}
        self._found = [catalogue for catalogue in self._found if catalogue.path not in again] + found
        self.browser.present(self._found, None)

    def _decide(self, found: list[Catalogue], role: Role | None) -> None:
        self._found = found
        picks = [_obvious(catalogue) for catalogue in found]
        roles = ROLES if len(found) == 2 else [role or self._free_role()] * (len(found) == 1)
        choices = {each: Choice(pick) for each, pick in zip(roles, picks, strict=False) if pick}
        first = found[0]
        worth_a_look = (
            len(found) == 1 and not first.pointed_at and len(first.sources) + len(first.problems) > 1
        )
        if len(choices) == len(found) and not worth_a_look:
            self._load(choices)
        else:
            self.browser.present(found, choices, role)

    def _load(self, choices: dict[Role, Choice]) -> None:
        workspace = self._workspace
        labels: dict[str, Image] = {}

        def reader(role: Role) -> Callable[[Task], Image] | None:
            def read(task: Task) -> Image:
                choice = choices[role]
                if choice.labels:
                    labels[f"{role}_labels"] = choice.labels.load(0, task)
                return choice.source.load(choice.frame, task)

            return read if role in choices else None

        def add_labels() -> None:
            if labels:
                workspace.start(replace(workspace.committed, **labels))  # type: ignore[arg-type]

        workspace.load_images(reader("fixed"), reader("moving"), then=add_labels)

    def _tell_notes(self) -> None:
        """What was odd about an image is said once, when it arrives."""
        from regviewer.files.formats.axes import NO_ORIENTATION, NO_PIXEL_SIZE

        before, self._noted = self._noted, []
        lines = []
        for role in ROLES:
            if image := self._workspace.session.image(role):
                info = image.info
                self._noted.append(key := (info.path, info.series, info.notes))
                usual = () if info.dicom_files else (NO_ORIENTATION, NO_PIXEL_SIZE)
                notes = [note for note in info.notes if note not in usual]
                if info.frame_count > 1 and not info.labels:
                    notes.append(
                        f"This is frame {info.frame + 1} of {info.frame_count}; choose under Images."
                    )
                if notes and key not in before:
                    lines.append(f"{role.capitalize()} image: {' '.join(notes)}")
        self._workspace.set_notice("notes", "\n".join(lines) or None, "warning", {"Dismiss": lambda: None})


def _obvious(catalogue: Catalogue) -> Source | None:
    try:
        return catalogue.pick()
    except RegViewerError:
        return None
