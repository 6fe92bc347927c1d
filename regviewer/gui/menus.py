"""The window's own actions: opening, undo, the overlays and the views."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QApplication

from regviewer.errors import RegViewerError
from regviewer.gui.display import CT_WINDOWS, Look
from regviewer.gui.panels.steps import STEPS
from regviewer.gui.views.navigation import ZOOM_STEP, step_slices
from regviewer.gui.workspace import Workspace, needs_image, needs_pair
from regviewer.session.state import ROLES, Session

# Mode: its name, its key and what it shows.
OVERLAYS = {
    "colour": ("Colour", "1", "Fixed in blue and moving in orange: grey where they agree."),
    "blend": ("Blend", "2", "The moving image, see-through, over the fixed one."),
    "checker": ("Checker", "3", "Tiles of each image in turn: edges should run on unbroken."),
    "difference": ("Difference", "4", "Fixed minus moving, each normalised: dark where they agree."),
    "edges": ("Edges", "5", "The moving image's edges over the fixed image."),
    "spyglass": ("Spyglass", "6", "The moving image in a circle that follows the mouse."),
    "split": ("Split", "7", "Fixed to the left of the mouse, and moving to the right."),
    "flicker": ("Flicker", "8", "Each image in turn: what is misaligned jumps."),
    "fixed": ("Fixed only", "9", "The fixed image alone."),
    "moving": ("Moving only", "0", "The moving image alone, as it is aligned."),
}


def add_opening(workspace: Workspace) -> None:
    def start_anew() -> None:
        if workspace.may_discard():
            workspace.start(Session())

    def open_demo() -> None:
        from regviewer.images.phantom import head_phantom, moved_and_warped

        workspace.load_images(
            lambda _: head_phantom("CT"), lambda _: head_phantom("MR", motion=moved_and_warped)
        )

    add = partial(workspace.add_action, "File")
    add(
        "Open…",
        workspace.open,
        tip="Open images, a folder or a session.",
        shortcut="Ctrl+O",
        icon="open",
        toolbar=True,
    )
    for role in ROLES:
        add(f"Open the {role} image…", partial(workspace.open, role=role), tip=f"Choose the {role} image.")
    add("Open the demo", open_demo, tip="Try RegViewer on the CT and MR of a made-up head.")
    add(
        "Close the images",
        start_anew,
        tip="Start again with an empty window.",
        shortcut="Ctrl+W",
        needs=needs_image,
    )


def add_editing(workspace: Workspace) -> None:
    def reason(label: str | None, nothing: str) -> str | None:
        return (
            "Wait for the registration, or stop it." if workspace.registering else None if label else nothing
        )

    add = partial(workspace.add_action, "Edit")
    undo = add(
        "Undo",
        workspace.undo,
        tip="Take back the last edit.",
        shortcut="Ctrl+Z",
        icon="undo",
        toolbar=True,
        needs=lambda _: reason(workspace.undo_stack.undo_label, "There is nothing to undo."),
    )
    redo = add(
        "Redo",
        workspace.redo,
        tip="Make the edit again.",
        shortcut=("Ctrl+Shift+Z", "Ctrl+Y"),
        icon="redo",
        toolbar=True,
        needs=lambda _: reason(workspace.undo_stack.redo_label, "There is nothing to redo."),
    )

    def rename() -> None:
        stack = workspace.undo_stack
        for action, verb, label in (undo, "Undo", stack.undo_label), (redo, "Redo", stack.redo_label):
            action.setText(f"{verb}: {label.replace('&', '&&')}" if label else verb)

    workspace.edited.connect(rename)
    add(
        "Swap fixed and moving",
        lambda: workspace.edit(workspace.committed.swapped(), "Swap"),
        tip="Exchange the images' roles. The alignment is kept.",
        icon="swap",
        needs=lambda session: needs_image(session) or reason("Swap", ""),
    )


def add_overlays(workspace: Workspace) -> None:
    def choose(mode: str, checked: bool) -> None:
        display = workspace.display
        if checked and (mode != display.mode or display.side_by_side):
            workspace.set_display(mode=mode, side_by_side=False)

    def flip() -> None:
        choose("moving" if workspace.display.mode == "fixed" else "fixed", True)

    group, modes = QActionGroup(workspace), {}
    for mode, (name, key, tip) in OVERLAYS.items():
        button = mode not in ROLES
        how = {"icon": mode, "toolbar": True} if button else {}
        modes[mode] = workspace.add_action(
            "View",
            name,
            partial(choose, mode),
            tip=tip,
            shortcut=key,
            checkable=True,
            needs=needs_pair,
            **how,
        )
        group.addAction(modes[mode])
    group.setExclusionPolicy(QActionGroup.ExclusionPolicy.ExclusiveOptional)
    group.triggered.connect(lambda: follow())

    def follow() -> None:
        modes[workspace.display.mode].setChecked(not workspace.display.side_by_side)
        for mode, action in modes.items():
            if mode != workspace.display.mode:
                action.setChecked(False)

    workspace.display_changed.connect(follow)
    follow()
    workspace.add_action(
        "View",
        "Flip between the images",
        flip,
        tip="Show the other image alone.",
        shortcut="Space",
        needs=needs_pair,
    )
    workspace.window.commands.separate()
    switch = partial(_add_switch, workspace)
    switch("side_by_side", "Side by side", "S", "Each image in its own views.", needs_pair, "side-by-side")
    switch(
        "grid",
        "Grid",
        "G",
        "A square grid of the moving image, moved and warped with it.",
        needs_pair,
        "grid",
    )
    switch("labels", "Label contours", "L", "The outlines of both images' labels.", needs_image)
    switch("crosshair", "Crosshair", "X", "Show the crosshair.", needs_image)


def _add_switch(
    workspace: Workspace,
    field: str,
    name: str,
    key: str,
    tip: str,
    needs: Callable[[Session], str | None],
    icon: str = "",
) -> None:
    def change(checked: bool) -> None:
        if checked != getattr(workspace.display, field):
            workspace.set_display(**{field: checked})

    action: QAction = workspace.add_action(
        "View",
        name,
        change,
        tip=tip,
        shortcut=key,
        checkable=True,
        needs=needs,
        icon=icon,
        toolbar=bool(icon),
    )
    action.setChecked(getattr(workspace.display, field))
    workspace.display_changed.connect(lambda: action.setChecked(getattr(workspace.display, field)))


def add_navigation(workspace: Workspace) -> None:
    area = workspace.window.area

    def zoom(factor: float) -> None:
        for view in workspace.views:
            view.zoom_by(factor, view.crosshair)

    def fit() -> None:
        for view in workspace.views:
            view.fit()

    def window(name: str | None) -> None:
        """A CT window goes to the CTs, or to both images if no file says which they are."""
        images = {role: image for role in ROLES if (image := workspace.session.image(role))}
        cts = [role for role, image in images.items() if image.info.modality == "CT"]
        for role in cts if name and cts else images:
            look = workspace.display.look(role)
            wanted = look.windowed(*CT_WINDOWS[name]) if name else Look.automatic(images[role])
            workspace.set_display(**{role: replace(wanted, colours=look.colours)})

    def on_view(do: Callable[..., object], *arguments: int) -> Callable[[], object]:
        return lambda: do(area.current_view, *arguments) if workspace.views else area.maximise(area.panes)

    add = partial(workspace.add_action, needs=needs_image)
    add(
        "View/Window",
        "Automatic window",
        partial(window, None),
        tip="Choose each window from its image.",
        shortcut="R",
    )
    for name, (width, level) in CT_WINDOWS.items():
        add(
            "View/Window",
            f"CT {name.lower()}",
            partial(window, name),
            tip=f"Width {width}, level {level} HU.",
        )
    add = partial(add, "View/Zoom and slices")
    add("Zoom in", partial(zoom, ZOOM_STEP), tip="Or Ctrl and the wheel.", shortcut=("+", "="))
    add("Zoom out", partial(zoom, 1 / ZOOM_STEP), tip="Or Ctrl and the wheel.", shortcut="-")
    add("Fit the image", fit, tip="Show the whole image again.", shortcut="F")
    add("Next slice\tPgUp", on_view(step_slices, 1), tip="Or the wheel.")
    add("Previous slice\tPgDn", on_view(step_slices, -1), tip="Or the wheel.")
    add(
        "Maximise the view", on_view(area.maximise), tip="Or double-click it; again to restore.", shortcut="H"
    )
    for number, (step, tip) in enumerate(STEPS.items(), 1):
        show = partial(workspace.show_page, step)
        needs = needs_pair if step == "Align" else None
        workspace.add_action(
            "View/Steps", f"Go to {step}", show, tip=tip, shortcut=f"Ctrl+{number}", needs=needs
        )
    workspace.add_action(
        "View",
        "Hide the steps",
        workspace.window.steps.setHidden,
        tip="Give the views the room of the right-hand panel.",
        shortcut="F9",
        checkable=True,
    )


def add_pictures(workspace: Workspace) -> None:
    def copy() -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setImage(workspace.picture())
            workspace.message("Copied a picture of the views.")

    def save() -> None:
        from regviewer.files.atomic import atomic_path
        from regviewer.files.outputs import check_output, files_of

        picture, session = workspace.picture(), workspace.session
        if not (
            path := workspace.dialogs.save_file("Save a picture", "views.png", "PNG (*.png);;JPEG (*.jpg)")
        ):
            return
        try:
            check_output(path, files_of(session.fixed, session.moving))
            with atomic_path(path) as temporary:
                if not picture.save(str(temporary)):
                    raise RegViewerError(
                        f"{path}: cannot be written; is it named .png or .jpg, and is there room?"
                    )
        except RegViewerError as error:
            return workspace.message(str(error), "error")
        workspace.message(f"Saved {path.name}.")

    add = partial(workspace.add_action, needs=needs_image)
    add("Edit", "Copy a picture", copy, tip="Copy the views and their legends.", shortcut="Ctrl+Shift+C")
    add(
        "File",
        "Save a picture…",
        save,
        tip="Save the views and their legends.",
        shortcut="Ctrl+P",
        icon="camera",
    )
