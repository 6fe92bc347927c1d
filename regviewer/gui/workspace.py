"""What the window offers to its tools.

Every package in `gui/tools/` has a function `install(workspace)`, which the window calls once, in the
order of the packages' optional `ORDER` (by default 50). Keep it quick: import heavy modules when first
needed. A tool talks to the workspace and never to another tool::

    def install(workspace: Workspace) -> None:
        def show_jacobian(checked: bool) -> None:
            if not checked:
                return workspace.set_layer("jacobian", None)
            session = workspace.session
            workspace.run_task(
                "Jacobian",
                lambda task: jacobian_image(session.transform, session.fixed.grid, cancel=task),
                lambda image: workspace.set_layer("jacobian", ScalarLayer(image, "Volume", "×", 0, 2)),
            )

        action = workspace.add_action(
            "Check", "Jacobian", show_jacobian, tip="Where the warp squeezes and stretches.",
            shortcut="J", icon="jacobian", toolbar=True, checkable=True, needs=needs_pair,
        )
        workspace.add_page("Check", "Maps", column(button(action)))

See also `session/state.py` (the session), `views/layers.py` (layers, legends and mouse tools),
`views/view.py` (what they may ask of a view), `tasks.py`, `dialogs.py`, `widgets.py` (labels, buttons and
layouts in the window's style), `theme.py` (colours, icons) and `tests/gui/conftest.py`.

Help > Shortcuts lists the keys that are taken, and a test fails if one has two meanings.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from PyQt6.QtCore import QObject, QSettings, pyqtSignal
from PyQt6.QtGui import QAction, QImage
from PyQt6.QtWidgets import QWidget

from regviewer.gui.actions import Needs
from regviewer.gui.dialogs import Dialogs
from regviewer.gui.display import Display
from regviewer.gui.tasks import Task, Tasks
from regviewer.gui.views.layers import Layer, MouseTool
from regviewer.gui.warming import warm_image
from regviewer.images.image import Image
from regviewer.session.state import ROLES, Role, Session
from regviewer.session.undo import UndoStack
from regviewer.transforms.base import Transform

if TYPE_CHECKING:
    from regviewer.gui.views.view import View
    from regviewer.gui.window import MainWindow
    from regviewer.registration.plan import Plan

T = TypeVar("T")
Source = Image | Path | str | Callable[[Task], Image] | None


def needs_image(session: Session) -> str | None:
    return None if session.fixed or session.moving else "Open an image first."


def needs_pair(session: Session) -> str | None:
    return None if session.has_pair else "Open a fixed and a moving image first."


class Workspace(QObject):
    """The state of one window. Use it on the GUI thread only. No signal has arguments."""

    session_changed = pyqtSignal()  # any change of `session`, also each preview of a drag
    edited = pyqtSignal()  # the same without previews: start slow work on this one
    pair_changed = pyqtSignal()  # other images, or swapped ones; comes before `session_changed`
    shown_changed = pyqtSignal()  # `shown_transform`, which also follows a live run
    display_changed = pyqtSignal()
    crosshair_changed = pyqtSignal()
    layers_changed = pyqtSignal()  # the layers or the mouse tool
    page_changed = pyqtSignal()
    run_requested = pyqtSignal()  # for the Register tool, which takes `requested_run`
    closing = pyqtSignal()  # the window is closing, and all tasks have ended

    def __init__(self, window: MainWindow, settings: QSettings) -> None:
        super().__init__(window)
        self.window = window  # the parent for dialogs
        self.settings = settings  # remembered between launches; prefix keys with the tool's name
        self.dialogs = Dialogs(window, settings)  # `open_file`, `save_file`, `folder`, `ask`
        self.tasks = Tasks(self, lambda text: self.message(text, "error"))
        self.undo_stack = UndoStack(Session())
        self.saved = self.undo_stack.current  # the session as it was last opened or saved
        self.display = Display()
        self.layers: dict[str, Layer] = {}
        self.mouse_tool: MouseTool | None = None
        self.crosshairs: dict[Role, np.ndarray] = {role: np.zeros(3) for role in ROLES}
        self.crosshairs_linked = True  # side by side: whether moving one crosshair moves the other
        self.messages: list[tuple[str, str]] = []  # the latest (level, text)
        self.registering = False
        self.comparing = ""  # the views' caption while they show another step than the current one
        self.landmarks_guide = False  # whether runs are guided by the landmarks; see `set_landmarks_guide`
        self.requested_run: tuple[Plan | str | None, str, dict[str, Any]] = (None, "", {})
        # Open and drop. Each of `openers` may claim the paths by returning True (sessions, result
        # folders). What is left goes to `open_handler(paths, role)`, which a tool may replace. `paths`
        # is empty when the user chose Open and has yet to pick; `role` is None unless they named one.
        self.openers: list[Callable[[list[Path]], bool]] = []
        self.open_handler: Callable[[list[Path], Role | None], object] = self.open_plainly
        self._preview: Session | None = None
        self._instead: dict[str, Transform] = {}

    # The session

    @property
    def session(self) -> Session:
        """The current session, with the preview of a drag if one is under way."""
        return self._preview or self.undo_stack.current

    @property
    def committed(self) -> Session:
        """The session without any preview."""
        return self.undo_stack.current

    def edit(self, session: Session, label: str) -> None:
        """Make this the session, as one undoable edit named `label`. It ends any preview."""
        self._change(lambda: self.undo_stack.push(session, label))

    def preview(self, session: Session | None) -> None:
        """Show a session during a drag, with no undo step. End with `edit`, or drop it with None."""
        self._preview = session
        self.session_changed.emit()
        self.shown_changed.emit()

    def align(self, transform: Transform, label: str, *, merge: bool = False, **details: Any) -> None:
        """Edit the alignment: `Session.aligned` on the committed session."""
        self.edit(self.committed.aligned(transform, label, merge=merge, **details), label)

    def undo(self) -> None:
        self._change(self.undo_stack.undo)

    def redo(self) -> None:
        self._change(self.undo_stack.redo)

    def start(self, session: Session) -> None:
        """Begin anew with this session and nothing to undo. Ask `may_discard` first."""

        def begin() -> None:
            self.undo_stack, self.saved = UndoStack(session), session

        self._change(begin)

    def may_discard(self) -> bool:
        """Ask before unsaved work is lost, and offer to save it. False means that the user declined."""
        return all(guard() for guard in self.window.discard_guards)

    def _change(self, apply: Callable[[], None]) -> None:
        before, self._preview = self.committed, None
        apply()
        now = self.committed
        if now.fixed is not before.fixed or now.moving is not before.moving:
            self._instead.clear()
            self.display = self.display.following(before, now)
            self.window.area.frame_images()
            self.tasks.stop_bound()
            self.pair_changed.emit()
            self.display_changed.emit()
            self.crosshair_changed.emit()
        self.session_changed.emit()
        self.shown_changed.emit()
        self.edited.emit()

    # Opening

    def open(self, paths: Sequence[Path | str] = (), role: Role | None = None) -> None:
        """What Open, a drop and the command line do."""
        chosen = [Path(path) for path in paths]
        if not (chosen and any(opener(chosen) for opener in self.openers)):
            self.open_handler(chosen, role)

    def open_plainly(self, paths: list[Path], role: Role | None) -> None:
        """Two paths are fixed and moving. One takes `role`, or else the first empty place, or else moving."""
        if not paths:
            path = self.dialogs.open_file(f"Open the {role} image" if role else "Open an image or a session")
            if path:
                self.open([path], role)
        elif len(paths) > 2:
            self.message("Open one or two images at a time: the fixed one, then the moving one.", "warning")
        elif len(paths) == 2:
            self.load_images(paths[0], paths[1])
        elif role == "fixed" or (role is None and self.session.fixed is None):
            self.load_images(fixed=paths[0])
        else:
            self.load_images(moving=paths[0])

    def load_images(
        self, fixed: Source = None, moving: Source = None, then: Callable[[], object] | None = None
    ) -> None:
        """Load in the background and start anew; asks first if work would be lost. None keeps an image.

        A source is an image, a path, or a function of the task that reads one, such as
        `lambda task: load(folder, series=uid)`. `then` is called once the images are in the session.
        """

        def read(source: Source, task: Task) -> Image | None:
            if isinstance(source, Path | str):
                from regviewer.files.dispatch import load

                source = load(source)
            elif callable(source):
                source = source(task)
            if source is not None:
                warm_image(source)
            return source

        def done(images: list[Image | None]) -> None:
            if self.committed is not asked_about and not self.may_discard():
                return
            now = self.committed
            self.start(now.with_images(images[0] or now.fixed, images[1] or now.moving))
            if then:
                then()

        if self.may_discard():
            asked_about, sources = self.committed, (fixed, moving)
            key = "open " + " ".join(role for role, source in zip(ROLES, sources, strict=True) if source)
            self.run_task(
                "Opening", lambda t: [read(each, t) for each in sources], done, bound=False, key=key
            )

    # Background work

    def run_task(
        self, label: str, work: Callable[[Task], T], on_done: Callable[[T], object] | None = None, **how: Any
    ) -> Task:
        """Run `work(task)` on a thread, with progress and Stop, then `on_done(result)` on the GUI thread.

        The task is the cancel token, and has `report(fraction, text)` and `publish(value)`. A failure
        becomes a message. Nothing is delivered once it is stopped, as it is when the pair changes.
        `how` is described at `Task`: `key`, `bound`, `quiet`, `on_partial`, `on_failed`, `on_end`.
        """
        return self.tasks.start(Task(label, work, on_done, **how))

    def stop(self) -> None:
        """What Stop does: end every task that has a progress bar."""
        self.tasks.stop_shown()

    def register(self, plan: Plan | str | None = None, label: str = "", **options: Any) -> None:
        """Run a plan or a preset as the Register button does: live, stoppable, checked, undoable.

        `options` go to `registration.run.register`, and replace the session's own.
        """
        self.requested_run = plan, label, options
        self.run_requested.emit()

    def set_landmarks_guide(self, guide: bool) -> None:
        """Whether runs are guided by the enabled landmarks. Signals `display_changed`."""
        self.landmarks_guide = guide
        self.display_changed.emit()

    def needs_idle_pair(self, session: Session) -> str | None:
        """The `needs` of whatever changes or judges the alignment."""
        return needs_pair(session) or ("Wait for the registration, or stop it." if self.registering else None)

    # Menus, pages and panes

    def add_action(self, menu: str, text: str, callback: Callable[..., object], **how: Any) -> QAction:
        """Add to File, Edit, View, Align, Check, Tools or Help; "View/Maps" is a submenu.

        `how`: `tip` (required), `shortcut`, `icon` (a name in resources/icons), `toolbar`, `checkable`
        (the callback then gets the new state, also after `setChecked`) and `needs`, as for `require`.
        """
        return self.window.commands.add(menu, text, callback, **how)

    def require(self, control: QWidget | QAction, needs: Needs) -> None:
        """Keep a control disabled while `needs(session)` gives a reason, which its tooltip then shows."""
        self.window.commands.require(control, needs)

    def refresh_controls(self) -> None:
        """Ask every `needs` again. It happens by itself after edits and when tasks start or end."""
        self.window.commands.refresh()

    def add_page(
        self, step: str, title: str, widget: QWidget, *, order: int = 50, tool: MouseTool | None = None
    ) -> None:
        """Add a tab, about 320 pixels wide, to the step Images, Align, Check or Export. It scrolls.

        Widgets given one title share a tab, as under Align's "More". `tool` is the mouse tool for as
        long as the tab is open. The widget's `showEvent` and `hideEvent` also tell when that is.
        """
        self.window.steps.add_page(step, title, widget, order, tool)

    def show_page(self, step: str, title: str | None = None) -> None:
        self.window.steps.show_page(step, title)

    @property
    def page(self) -> tuple[str, str]:
        """The open step and tab."""
        return self.window.steps.page

    def add_pane(self, title: str, build: Callable[[], QWidget], *, order: int = 50) -> None:
        """Add a page to the fourth pane. `build` is called when it is first shown."""
        self.window.area.panes.add(title, build, order)

    def show_pane(self, title: str) -> QWidget:
        """Bring a page of the fourth pane to the front, and return its widget."""
        return self.window.area.panes.show_pane(title)

    # The views

    @property
    def views(self) -> list[View]:
        """The slice views on screen: three, one for a 2D image, and twice that side by side."""
        return self.window.area.shown_views

    @property
    def shown_transform(self) -> Transform:
        """What the views draw: the session's transform, or that of a live run or an earlier step."""
        return self._instead.get("compare") or self._instead.get("live") or self.session.transform

    def show_instead(self, reason: str, transform: Transform | None) -> None:
        """Draw another transform, for the reason "live" or "compare", until None is given."""
        if transform is None:
            self._instead.pop(reason, None)
        else:
            self._instead[reason] = transform
        self.shown_changed.emit()

    def set_display(self, **changes: Any) -> None:
        """Change fields of `display`: `mode`, `grid`, `labels`, `side_by_side` and so on."""
        was_apart, self.display = self.display.side_by_side, replace(self.display, **changes)
        if self.display.side_by_side and not was_apart:
            self.set_crosshair(self.crosshair)
        self.display_changed.emit()

    def set_side_by_side(self, apart: bool) -> None:
        """Show fixed and moving each in three views, in its own space (`view.space`)."""
        self.set_display(side_by_side=apart)

    @property
    def crosshair(self) -> np.ndarray:
        """In the fixed image's world. `crosshairs["moving"]` is that of the moving image's own views."""
        return self.crosshairs["fixed"]

    def set_crosshair(self, point: ArrayLike, space: Role = "fixed", *, linked: bool | None = None) -> None:
        """Move a crosshair, and pan to it if need be. If linked, the other goes to the matching point."""
        self.crosshairs[space] = np.array(point, np.float64)
        if self.display.side_by_side and (self.crosshairs_linked if linked is None else linked):
            other: Role = "moving" if space == "fixed" else "fixed"
            transform = self.shown_transform if space == "fixed" else self.shown_transform.inverse()
            match, image = transform.map(self.crosshairs[space]), self.session.image(other)
            if image and image.grid.contains(match):
                self.crosshairs[other] = match
        self.crosshair_changed.emit()

    def set_layer(self, key: str, layer: Layer | None) -> None:
        """Draw a layer over the images, in place of the one under this key. None removes it.

        A tool removes its own layers when they are out of date, as after `pair_changed`.
        """
        if layer is None:
            self.layers.pop(key, None)
        else:
            self.layers[key] = layer
        self.layers_changed.emit()

    def set_mouse_tool(self, tool: MouseTool | None) -> None:
        """Give the left button and the views' keys to a tool, or back to the crosshair."""
        before, self.mouse_tool = self.mouse_tool, tool
        if before is not tool:
            if before:
                before.deactivated()
            if tool:
                tool.activated()
            self.layers_changed.emit()

    def redraw(self) -> None:
        """Paint the views again, after a layer or a tool changed what it draws. It is cheap."""
        self.window.area.redraw()

    def picture(self) -> QImage:
        """The views and their legends as they are on screen."""
        return self.window.area.grab().toImage()

    # Telling the user

    def message(self, text: str, level: str = "info") -> None:
        """An "info" shows briefly in the status bar; a "warning" or an "error" stays until dismissed."""
        self.messages = [*self.messages[-49:], (level, text)]
        if level == "info":
            self.window.status.say(text)
        else:
            self.set_notice("message", text, level, {"Dismiss": lambda: None})

    def set_notice(
        self,
        key: str,
        text: str | None,
        level: str = "warning",
        choices: Mapping[str, Callable[[], object]] | None = None,
    ) -> None:
        """A line under the views, until its text is None or one of its `choices` (buttons) is taken."""
        self.window.notices.set(key, text, level, choices or {})
