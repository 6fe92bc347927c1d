"""The mouse and the keys in a view: crosshair, slices, zoom, pan, window and level, and the mouse tool."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from PyQt6.QtCore import QEvent, QObject, QPointF, Qt, pyqtSignal
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QAbstractButton, QAbstractItemView, QComboBox

from regviewer.gui.views.layers import MouseTool, Pointer
from regviewer.gui.views.view import View
from regviewer.session.state import Role
from regviewer.transforms.linear import Linear

NOTCH = 120  # of a mouse wheel, in Qt's units
ZOOM_STEP = 1.2
WINDOW_PIXELS = 250  # a drag this long moves the level by one width
FAST = 5  # steps at a time with Shift
ARROWS = {Qt.Key.Key_Left: (-1, 0), Qt.Key.Key_Right: (1, 0), Qt.Key.Key_Up: (0, -1), Qt.Key.Key_Down: (0, 1)}
PAGES = {Qt.Key.Key_PageUp: 1, Qt.Key.Key_PageDown: -1}
SPACE_TAKERS = QAbstractButton, QAbstractItemView, QComboBox
Button, Modifier = Qt.MouseButton, Qt.KeyboardModifier


class Navigation(QObject):
    maximise_requested = pyqtSignal()

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._view, self._workspace = view, view.workspace
        self._dragging: Callable[[Pointer], None] | None = None
        self._button = Button.NoButton
        self._tool: MouseTool | None = None  # the one that took the latest press
        self._last, self._wheel = QPointF(), 0
        view.installEventFilter(self)
        view.workspace.pair_changed.connect(self._let_go)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if isinstance(event, QMouseEvent | QWheelEvent | QKeyEvent) and self._view.image:
            if isinstance(event, QMouseEvent):
                return self._mouse(event)
            if isinstance(event, QWheelEvent):
                return self._scroll(event)
            return event.type() == QEvent.Type.KeyPress and self._key(event)
        if event and event.type() == QEvent.Type.Enter:
            if isinstance(
                self._workspace.window.focusWidget(), (*SPACE_TAKERS, View)
            ):  # never from a text field
                self._view.setFocus()
        elif event and event.type() == QEvent.Type.Leave:
            self._view.pointer = None
            self._view.update()
        return False

    def _let_go(self) -> None:
        self._dragging, self._tool, self._button = None, None, Button.NoButton

    def _mouse(self, event: QMouseEvent) -> bool:
        view, kind, tool = self._view, event.type(), self._workspace.mouse_tool
        pointer = Pointer(event.position(), view.to_world(event.position()), event.modifiers())
        if self._tool and self._tool is not tool:  # it was put away in mid-drag
            self._let_go()
        if kind == QEvent.Type.MouseMove:
            view.pointer = pointer.position
            if self._dragging:
                self._dragging(pointer)
            elif tool:
                tool.hover(view, pointer)
            if self._workspace.display.mode in ("spyglass", "split"):
                view.update()
        elif kind == QEvent.Type.MouseButtonRelease:
            if event.button() == self._button:
                self._dragging, self._button = None, Button.NoButton
                if self._tool:
                    self._tool.release(view, pointer)
        elif kind == QEvent.Type.MouseButtonDblClick and event.button() == Button.LeftButton:
            self.maximise_requested.emit()
        elif not (event.buttons() & self._button) or event.button() == self._button:
            view.setFocus()
            self._press(event.button(), pointer, tool)
        self._last = pointer.position
        return True

    def _press(self, button: Qt.MouseButton, pointer: Pointer, tool: MouseTool | None) -> None:
        self._let_go()
        self._button = button
        if button == Button.RightButton:
            self._dragging = self._window
        elif button == Button.LeftButton and tool and tool.press(self._view, pointer):
            self._tool, self._dragging = tool, lambda moved: tool.drag(self._view, moved)
        elif button == Button.MiddleButton or pointer.modifiers & Modifier.ShiftModifier:
            self._dragging = self._pan
        elif button == Button.LeftButton:
            self._dragging = self._point
            self._point(pointer)

    def _point(self, pointer: Pointer) -> None:
        view, position = self._view, pointer.position
        x, y = min(max(position.x(), 0.5), view.width() - 1), min(max(position.y(), 0.5), view.height() - 1)
        self._workspace.set_crosshair(view.to_world(QPointF(x, y)), view.space)

    def _pan(self, pointer: Pointer) -> None:
        self._view.centre = self._view.centre + self._view.to_world(self._last) - pointer.world
        self._view.update()

    def _window(self, pointer: Pointer) -> None:
        display, moved = self._workspace.display, (pointer.position - self._last) / WINDOW_PIXELS
        role: Role = self._view.space
        if not display.side_by_side:
            asked = display.mode == "moving" or pointer.modifiers & Modifier.ShiftModifier
            session = self._workspace.session
            role = "moving" if session.moving and (asked or not session.fixed) else "fixed"
        look = display.look(role)
        changed = look.windowed(look.width * np.exp(moved.x()), look.level + look.width * moved.y())
        if 1e-30 < changed.width < 1e30:
            self._workspace.set_display(**{role: changed})

    def _scroll(self, event: QWheelEvent) -> bool:
        turn = event.angleDelta().y() or event.angleDelta().x()
        if event.modifiers() & Modifier.ControlModifier:
            for view in self._workspace.views:
                about = view.to_world(event.position()) if view is self._view else view.crosshair
                view.zoom_by(ZOOM_STEP ** (turn / NOTCH), about)
        else:  # a touchpad sends parts of a notch
            notches = int((self._wheel + turn) / NOTCH)
            self._wheel += turn - notches * NOTCH
            step_slices(self._view, notches * _pace(event.modifiers()))
        return True

    def _key(self, event: QKeyEvent) -> bool:
        view, tool, pace = self._view, self._workspace.mouse_tool, _pace(event.modifiers())
        if tool and tool.key(view, event):
            return True
        if event.key() in PAGES:
            step_slices(view, PAGES[Qt.Key(event.key())] * pace)
        elif event.key() in ARROWS and view.image:
            across, down = ARROWS[Qt.Key(event.key())]
            step = (across * view.right + down * view.down) * view.image.grid.finest_mm * pace
            self._workspace.set_crosshair(view.crosshair + step, view.space)
        else:
            return False
        return True


def _pace(modifiers: Qt.KeyboardModifier) -> int:
    return FAST if modifiers & Modifier.ShiftModifier else 1


def step_slices(view: View, count: int) -> None:
    """Into the screen, and no further than the images reach."""
    session, image = view.workspace.session, view.image
    if not image or image.grid.is_2d or not count:
        return
    corners = image.grid.corners
    if session.moving and not view.workspace.display.side_by_side and isinstance(view.transform, Linear):
        corners = np.vstack([corners, view.transform.inverse().map(session.moving.grid.corners)])
    room = np.max(view.depth(corners) * np.sign(count)) / view.slice_mm
    steps = np.sign(count) * min(abs(count), max(int(room), 0))
    view.workspace.set_crosshair(view.crosshair + view.normal * view.slice_mm * steps, view.space)
