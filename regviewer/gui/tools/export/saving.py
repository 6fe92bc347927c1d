"""What every export does: offer its formats, ask where, and write in the background."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from PyQt6.QtWidgets import QComboBox

from regviewer.files.outputs import check_output, files_of
from regviewer.gui.tasks import Task
from regviewer.gui.widgets import choice
from regviewer.gui.workspace import Workspace


def remembered_choice(workspace: Workspace, key: str, items: Iterable[str], tip: str) -> QComboBox:
    """A clinic sends to the same program every time."""
    box, key = choice(items, tip), f"export/{key}"
    box.setCurrentText(str(workspace.settings.value(key, "")))
    box.currentTextChanged.connect(lambda text: workspace.settings.setValue(key, text))
    box.currentTextChanged.connect(lambda: workspace.refresh_controls())
    return box


def ask_file(workspace: Workspace, title: str, stem: str, ending: str) -> Path | None:
    return workspace.dialogs.save_file(title, stem + ending, f"{ending} files (*{ending});;All files (*)")


def write(workspace: Workspace, path: Path | None, work: Callable[[Path, Task], object]) -> None:
    """Nothing happens without a path. The session's own files are never replaced."""
    if path is None:
        return
    session = workspace.committed
    layers = session.fixed_labels, session.moving_labels, session.fixed_mask, session.moving_mask

    def checked(task: Task) -> None:
        check_output(path, files_of(*session.pair, *layers))
        work(path, task)

    workspace.run_task("Saving", checked, lambda _: workspace.message(f"Saved {path}"), bound=False)
