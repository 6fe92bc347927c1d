"""Menus and the toolbar, and controls that say why they are disabled."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from PyQt6 import sip
from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMainWindow, QMenu, QMenuBar, QToolBar, QWidget

from regviewer.gui import theme
from regviewer.session.state import Session

Needs = Callable[[Session], str | None]  # the reason why a control cannot be used now, if there is one
MENUS = "File", "Edit", "View", "Align", "Check", "Tools", "Help"


class Commands:
    def __init__(self, window: QMainWindow, session: Callable[[], Session]) -> None:
        self._window, self._session = window, session
        self._required: list[tuple[QWidget | QAction, Needs, str]] = []
        self.actions: list[tuple[str, QAction]] = []  # each with its menu
        self.toolbar = QToolBar("Toolbar", window)
        self.toolbar.setObjectName("toolbar")
        self.toolbar.setMovable(False)
        self.toolbar.setIconSize(QSize(20, 20))
        self.toolbar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        window.addToolBar(self.toolbar)
        window.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self._bar = QMenuBar(window)
        window.setMenuBar(self._bar)
        self._menus: dict[str, QMenu] = {}
        for name in MENUS:
            self.menu(name)

    def menu(self, path: str) -> QMenu:
        if path not in self._menus:
            parent, _, name = path.rpartition("/")
            menu = self._menus[path] = QMenu(name if parent else "&" + name, self._window)
            menu.setToolTipsVisible(True)
            (self.menu(parent) if parent else self._bar).addMenu(menu)
        return self._menus[path]

    def separate(self, toolbar: bool = True) -> None:
        """Start a new group in every menu, and in the toolbar."""
        for holder in [self._menus[name] for name in MENUS] + [self.toolbar] * toolbar:
            if holder.actions() and not holder.actions()[-1].isSeparator():
                holder.addSeparator()

    def add(
        self,
        menu: str,
        text: str,
        callback: Callable[..., object],
        *,
        tip: str,
        shortcut: str | Sequence[str] = (),
        icon: str = "",
        toolbar: bool | str = False,  # a string is a shorter name for the button
        checkable: bool = False,
        needs: Needs | None = None,
    ) -> QAction:
        action = QAction(text, self._window)
        action.setObjectName(text.partition("\t")[0].rstrip("…"))
        keys = [shortcut] if isinstance(shortcut, str) else shortcut
        action.setShortcuts([QKeySequence(key) for key in keys if key])
        key_name = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        action.setToolTip(f"{tip}  [{key_name}]" if key_name else tip)
        action.setCheckable(checkable)
        if icon:
            action.setIcon(theme.icon(icon))
            action.setIconVisibleInMenu(not checkable)  # an icon would hide the tick
        if checkable:
            action.toggled.connect(lambda checked: callback(checked))
        else:
            action.triggered.connect(lambda: callback())
        self.menu(menu).addAction(action)
        self.actions.append((menu, action))
        if toolbar:
            action.setIconText(toolbar if isinstance(toolbar, str) else text.rstrip("…"))
            self.toolbar.addAction(action)
        if needs:
            self.require(action, needs)
        return action

    def find(self, text: str) -> QAction:
        """The action that was added with this text."""
        return next(action for _, action in self.actions if action.objectName() == text.rstrip("…"))

    def require(self, control: QWidget | QAction, needs: Needs) -> None:
        self._required.append((control, needs, control.toolTip()))
        self._apply(*self._required[-1])

    def refresh(self) -> None:
        self._required = [entry for entry in self._required if not sip.isdeleted(entry[0])]
        for entry in self._required:
            self._apply(*entry)

    def _apply(self, control: QWidget | QAction, needs: Needs, tip: str) -> None:
        reason = needs(self._session())
        control.setEnabled(not reason)
        control.setToolTip(f"{tip}\n{reason}".strip() if reason else tip)
