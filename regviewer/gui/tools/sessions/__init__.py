"""Sessions: saving and opening, the history, and recovery after a crash."""

from __future__ import annotations

from functools import partial

from regviewer.gui.tools.sessions.autosave import Autosave
from regviewer.gui.tools.sessions.document import Document
from regviewer.gui.tools.sessions.history import History
from regviewer.gui.workspace import Workspace, needs_image

ORDER = 10


def install(workspace: Workspace) -> None:
    document, commands = Document(workspace), workspace.window.commands
    add = partial(workspace.add_action, "File")
    add("Open a session…", document.choose, tip="Carry on with work that you saved.")
    save = add(
        "Save the session",
        document.save,
        tip="Save the alignment, its history, the landmarks and the regions.",
        shortcut="Ctrl+S",
        icon="save",
        needs=needs_image,
    )
    save.setIconText("Save")
    commands.toolbar.insertAction(commands.find("Undo"), save)
    commands.toolbar.insertSeparator(commands.find("Undo"))
    add(
        "Save the session as…",
        partial(document.save, ask=True),
        tip="Save it under another name.",
        shortcut="Ctrl+Shift+S",
        needs=needs_image,
    )
    workspace.window.sidebar.add(History(workspace))
    Autosave(workspace, document)
