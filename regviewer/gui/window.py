"""The main window: it lays out the panels, and installs the tools."""

from __future__ import annotations

import pkgutil
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import platformdirs
from PyQt6.QtCore import QEvent, QSettings, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeyEvent
from PyQt6.QtWidgets import QApplication, QMainWindow, QStackedWidget

from regviewer.gui import menus, theme, tools
from regviewer.gui.actions import Commands
from regviewer.gui.faults import log_fault
from regviewer.gui.panels.looks import looks_page
from regviewer.gui.panels.notices import Notices
from regviewer.gui.panels.sidebar import Sidebar
from regviewer.gui.panels.status import Status
from regviewer.gui.panels.steps import Steps
from regviewer.gui.panels.welcome import opening_page, welcome
from regviewer.gui.views.area import Area
from regviewer.gui.views.navigation import SPACE_TAKERS
from regviewer.gui.widgets import Line, column, row
from regviewer.gui.workspace import Workspace

SIZE, SMALLEST = (1366, 768), (940, 560)
SPACE_AS_SHORTCUT = QEvent.Type.ShortcutOverride, Qt.Key.Key_Space
HINT = "Click: crosshair  ·  Wheel: slices  ·  Ctrl+wheel: zoom  ·  Middle-drag: pan  ·  Right-drag: window and level"


class MainWindow(QMainWindow):
    """`home` is the folder of the settings and the autosaves: by default, the user's own."""

    def __init__(self, home: Path | None = None) -> None:
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        theme.apply(application)
        super().__init__()
        self.home = home or platformdirs.user_state_path("regviewer")
        self.discard_guards: list[Callable[[], bool]] = []
        self.broken_tools: list[str] = []
        settings = QSettings(str(self.home / "settings.ini"), QSettings.Format.IniFormat)
        workspace = self.workspace = Workspace(self, settings)
        self.commands = Commands(self, lambda: workspace.session)
        self.area, self.steps = Area(workspace), Steps(workspace)
        self.notices, self.status, self.hint = Notices(), Status(workspace), Line("hint")
        self._middle = QStackedWidget()

        menus.add_opening(workspace)
        self.commands.separate(toolbar=False)
        for add in menus.add_editing, menus.add_overlays, menus.add_navigation:
            add(workspace)
            self.commands.separate(toolbar=add is menus.add_editing)
        self.sidebar = Sidebar(workspace)
        workspace.add_page("Images", "Open", opening_page(self.commands), order=1)
        workspace.add_page("Images", "Display", looks_page(workspace), order=10)
        self._middle.addWidget(self.area)
        middle = column(self._middle, self.hint, self.notices, spacing=0, stretched=self._middle)
        middle.setObjectName("middle")
        self.setCentralWidget(row(self.sidebar, middle, self.steps, spacing=0))
        self.setStatusBar(self.status)
        self._install_tools()
        self._middle.insertWidget(0, welcome(self.commands))
        self._middle.setCurrentIndex(0)
        menus.add_pictures(workspace)
        self.commands.separate(toolbar=False)
        workspace.add_action("File", "Quit", self.close, tip="Close RegViewer.", shortcut="Ctrl+Q")

        for signal in workspace.edited, workspace.tasks.changed:
            signal.connect(self.commands.refresh)
        workspace.pair_changed.connect(self._follow_pair)
        workspace.layers_changed.connect(self._follow_tool)
        self.setWindowTitle("RegViewer[*]")
        self.setWindowIcon(theme.icon("logo"))
        self.setAcceptDrops(True)
        self.setMinimumSize(*SMALLEST)
        self.resize(*SIZE)
        self._restore_layout()
        self.commands.refresh()

    def _install_tools(self) -> None:
        found = []
        for package in pkgutil.iter_modules(tools.__path__, f"{tools.__name__}."):
            with self._surviving(package.name):
                found.append(import_module(package.name))
        for module in sorted(found, key=lambda module: getattr(module, "ORDER", 50)):
            with self._surviving(module.__name__):
                module.install(self.workspace)
            self.commands.separate(toolbar=False)

    @contextmanager
    def _surviving(self, name: str) -> Iterator[None]:
        """A tool that cannot start, as for want of a library, leaves the rest of the window usable."""
        try:
            yield
        except Exception as error:
            traceback.print_exception(error)
            log_fault(error)
            self.broken_tools.append(name.rpartition(".")[2])
            self.workspace.message(f"These tools could not start: {', '.join(self.broken_tools)}.", "error")

    def _follow_pair(self) -> None:
        session = self.workspace.session
        self._middle.setCurrentIndex(int(bool(session.fixed or session.moving)))
        self.workspace.set_notice("message", None)
        if not session.has_pair:
            self.steps.show_page("Images")
        elif self.steps.page[0] == "Images":
            self.steps.show_page("Align")
        self.area.take_keyboard()
        self._follow_tool()

    def _follow_tool(self) -> None:
        tool = self.workspace.mouse_tool
        self.hint.setText(((tool and tool.hint) or HINT) if self._middle.currentIndex() else "")

    def _restore_layout(self) -> None:
        settings = self.workspace.settings
        if geometry := settings.value("window/geometry"):
            self.restoreGeometry(geometry)
        self.commands.find("Hide the steps").setChecked(
            settings.value("window/steps_hidden") in (True, "true")
        )

    def event(self, event: QEvent | None) -> bool:
        """Space flips the images, unless a button or a list has the keyboard and needs it."""
        if isinstance(event, QKeyEvent) and (event.type(), event.key()) == SPACE_AS_SHORTCUT:
            event.setAccepted(isinstance(self.focusWidget(), SPACE_TAKERS))
            return True
        return super().event(event)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        workspace = self.workspace
        if event and not (workspace.may_discard() and self._may_interrupt()):
            return event.ignore()
        workspace.settings.setValue("window/geometry", self.saveGeometry())
        workspace.settings.setValue("window/steps_hidden", self.steps.isHidden())
        workspace.settings.sync()
        self.hide()  # a kernel that is being compiled cannot be stopped, and nobody should wait for it
        workspace.tasks.close()
        workspace.closing.emit()

    def _may_interrupt(self) -> bool:
        """An export or a batch would be left unfinished."""
        tasks = [
            task for task in self.workspace.tasks.shown if not task.bound and not task.key.startswith("open")
        ]
        question = f"Still running: {', '.join(task.label for task in tasks)}."
        return not tasks or self.workspace.dialogs.ask(question, ["Stop and close", "Cancel"]) != "Cancel"

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _dropped(event)):
            under = self.childAt(event.position().toPoint())
            on = [
                role for role, card in self.sidebar.cards.items() if card is under or card.isAncestorOf(under)
            ]
            role = on[0] if on else None
            # Later, since the program that the files came from stays blocked while we ask a question.
            QTimer.singleShot(0, lambda: self.workspace.open(paths, role))


def _dropped(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()] if data else []
