"""The session and its file: save, open, and ask before work is lost."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QObject

from regviewer.errors import RegViewerError, raise_if_cancelled
from regviewer.gui.tasks import Task
from regviewer.gui.tools.sessions.view_settings import restore_view, view_record
from regviewer.gui.warming import warm_image
from regviewer.gui.workspace import Workspace
from regviewer.session.state import Role, Session

if TYPE_CHECKING:
    from regviewer.session.file import Stored

SUFFIX = ".rvsession"
FILTER = f"RegViewer sessions (*{SUFFIX})"


class Document(QObject):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._workspace = workspace
        self.path: Path | None = None
        self._undo_stack = workspace.undo_stack  # another one means another piece of work
        self._writing = threading.Lock()  # an older save must not land on a newer one
        workspace.openers.append(self._claim)
        workspace.window.discard_guards.append(self._may_discard)
        workspace.edited.connect(self._follow)

    @property
    def unsaved(self) -> bool:
        session = self._workspace.committed
        return session is not self._workspace.saved and session.has_work

    def _follow(self) -> None:
        workspace = self._workspace
        if workspace.undo_stack is not self._undo_stack:
            self._undo_stack, self.path = workspace.undo_stack, None
            workspace.set_notice("changed", None)
        workspace.window.setWindowTitle(f"{self.path.stem}[*] – RegViewer" if self.path else "RegViewer[*]")
        workspace.window.setWindowModified(self.unsaved)

    # Saving

    def writer(self, path: Path) -> Callable[[Task | None], None]:
        """The work of saving the session as it is now, for any thread."""
        session, view = self._workspace.committed, view_record(self._workspace)

        def write(task: Task | None) -> None:
            from regviewer.session.file import save_session

            with self._writing:
                raise_if_cancelled(task)
                save_session(session, path, view)

        return write

    def save(self, ask: bool = False) -> None:
        workspace = self._workspace
        if not (path := self._target(ask)):
            return
        session, stack = workspace.committed, workspace.undo_stack

        def done(_: None) -> None:
            workspace.message(f"Saved {path.name}.")
            if workspace.undo_stack is stack:
                self.path, workspace.saved = path, session
                workspace.edited.emit()

        workspace.run_task("Saving", self.writer(path), done, bound=False, key=f"save {path}")

    def _target(self, ask: bool) -> Path | None:
        if self.path and not ask:
            return self.path
        name = self.path.name if self.path else f"alignment{SUFFIX}"
        path = self._workspace.dialogs.save_file("Save the session", name, FILTER)
        return path.with_name(path.name + SUFFIX) if path and path.suffix.lower() != SUFFIX else path

    def _may_discard(self) -> bool:
        workspace = self._workspace
        if not self.unsaved:
            return True
        answer = workspace.dialogs.ask("This alignment has not been saved.", ["Save", "Discard", "Cancel"])
        if answer != "Save" or not (path := self._target(ask=False)):
            return answer == "Discard"
        try:
            self.writer(path)(None)  # at once, since what follows depends on it
        except RegViewerError as error:
            workspace.message(str(error), "error")
            return False
        self.path, workspace.saved = path, workspace.committed
        self._follow()
        return True

    # Opening

    def choose(self) -> None:
        if path := self._workspace.dialogs.open_file("Open a session", FILTER):
            self.open(path)

    def _claim(self, paths: list[Path]) -> bool:
        if len(paths) != 1:
            return False
        path = paths[0]
        folder = path.parent if path.name == "result.json" else path
        held = [os.path.isfile(folder / name) for name in ("result.json", "transform.tfm", "field.nii.gz")]  # noqa: PTH113  never raises
        if path.suffix.lower() == SUFFIX:
            self.open(path)
        elif held[0] and any(held[1:]):
            self._open_result(folder)
        else:
            return False
        return True

    def _open_result(self, folder: Path) -> None:
        def read(task: Task) -> tuple[Session, list[Role]]:
            from regviewer.session.results import result_session

            return result_session(folder), []

        if self._workspace.may_discard():
            self._begin(read, self._workspace.committed, lambda: self._workspace.show_page("Check"))

    def open(self, path: Path, recovered: Callable[[], object] | None = None) -> None:
        """With `recovered`, the file is an autosave: the work counts as unsaved, and this is then called."""
        workspace = self._workspace

        def read(task: Task) -> Stored:
            from regviewer.session.file import read_session

            return read_session(path)

        def find_images(stored: Stored) -> None:
            if found := self._found(stored):
                self._begin(found.load, asked_about, lambda: finish(found))

        def finish(stored: Stored) -> None:
            restore_view(workspace, stored.view)
            if recovered:
                workspace.saved = Session()
                recovered()
            else:
                self.path = path
            workspace.edited.emit()

        if workspace.may_discard():
            asked_about = workspace.committed
            workspace.run_task("Opening", read, find_images, bound=False, key="open fixed moving")

    def _found(self, stored: Stored) -> Stored | None:
        """Ask where each missing image is now. None means that the user gave up."""
        dialogs = self._workspace.dialogs
        for role, reference in stored.references.items():
            if not reference.found:
                question = f"The {role} image is no longer at {reference.paths[-1]}."
                if dialogs.ask(question, ["Find it…", "Cancel"]) == "Cancel":
                    return None
                path = (dialogs.folder if reference.is_folder else dialogs.open_file)(
                    f"Find the {role} image"
                )
                if not path:
                    return None
                stored = stored.pointing(role, path)
        return stored

    def _begin(
        self,
        read: Callable[[Task], tuple[Session, list[Role]]],
        asked_about: Session,
        then: Callable[[], object],
    ) -> None:
        workspace = self._workspace

        def work(task: Task) -> tuple[Session, list[Role]]:
            session, changed = read(task)
            for image in filter(None, (session.fixed, session.moving)):
                warm_image(image)
            return session, changed

        def done(loaded: tuple[Session, list[Role]]) -> None:
            session, changed = loaded
            if workspace.committed is asked_about or workspace.may_discard():
                workspace.start(session)
                then()
                if changed:
                    which = " and the ".join(changed) + (" image have" if changed[1:] else " image has")
                    text = f"The {which} changed since the session was saved, so its alignment may not fit."
                    workspace.set_notice("changed", text, "error", {"Dismiss": lambda: None})

        workspace.run_task("Opening", work, done, bound=False, key="open fixed moving")
