"""Opening images: the study browser, raw voxels, the choice of frame, and recent items."""

from __future__ import annotations

from regviewer.gui.tools.browser.frames import FrameChoices
from regviewer.gui.tools.browser.opening import Opener
from regviewer.gui.tools.browser.recent import Recent
from regviewer.gui.widgets import button, column, row
from regviewer.gui.workspace import Workspace

ORDER = 5


def install(workspace: Workspace) -> None:
    recent = Recent(workspace)
    opener = Opener(workspace, recent)
    workspace.openers.insert(0, recent.add)
    workspace.open_handler = opener.open
    folder = workspace.add_action(
        "File",
        "Open a folder…",
        opener.open_folder,
        tip="List the series in a patient's CD or a PACS export.",
        shortcut="Ctrl+D",
        icon="disc",
    )
    folder.setIconText("Folder")
    toolbar = workspace.window.commands.toolbar
    toolbar.insertAction(toolbar.actions()[0], folder)
    browse = workspace.add_action(
        "File",
        "Study browser…",
        opener.browse,
        tip="Choose fixed and moving from the series that were found last.",
        shortcut="Ctrl+B",
        icon="list",
    )
    workspace.add_action(
        "File", "Open raw voxels…", opener.open_raw, tip="Open a file without a header, by giving its layout."
    )
    recent.add_menu()
    files = button(workspace.window.commands.find("Open"), "Files…")
    buttons = row(button(folder, "Folder…"), files, button(browse, "Browser…"))
    workspace.add_page("Images", "Open", column(buttons, FrameChoices(workspace), recent, None), order=5)
