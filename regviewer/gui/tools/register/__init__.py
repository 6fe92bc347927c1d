"""The Register button: a run that the user watches, can stop, and can undo."""

from __future__ import annotations

from functools import partial
from typing import Any

from PyQt6.QtWidgets import QButtonGroup, QRadioButton, QSizePolicy

from regviewer.gui.tools.register.curve import CurvePane
from regviewer.gui.tools.register.run import Runner
from regviewer.gui.widgets import button, column, heading, label, restyle, row
from regviewer.gui.workspace import Workspace

ORDER = 20
KINDS = {
    "rigid": "Shifts and turns. For one patient's head or bones, and for any two modalities.",
    "affine": "Also scales and shears. For two people's images, or a scanner's distortion.",
    "deformable": "Also bends. For breathing, a change of posture, or growth.",
}


def install(workspace: Workspace) -> None:
    curve = CurvePane()
    workspace.add_pane("Convergence", lambda: curve, order=10)
    runner, group, cards = Runner(workspace, curve), QButtonGroup(workspace), []
    for number, (kind, meaning) in enumerate(KINDS.items()):
        option, note = QRadioButton(kind.capitalize()), label(meaning, "muted")
        option.setToolTip(meaning)
        note.setIndent(21)
        group.addButton(option, number)
        option.setChecked(not number)
        cards.append(column(option, note, spacing=1))

    def register(kind: str = "", **options: Any) -> None:
        workspace.register(kind or list(KINDS)[group.checkedId()], **options)

    def show_requested() -> None:
        for kind, option in zip(KINDS, group.buttons(), strict=True):
            if workspace.requested_run[0] == kind:
                option.setChecked(True)

    add = partial(workspace.add_action, "Align", needs=workspace.needs_idle_pair)
    start = add(
        "Register",
        register,
        tip="Align the images automatically, starting from where they are now.",
        shortcut=("Ctrl+R", "F5"),
        icon="register",
    )
    for kind, meaning in KINDS.items():
        add(f"Register: {kind}", partial(register, kind), tip=meaning)
    afresh = add(
        "Register afresh",
        partial(register, initial=None),
        tip="Set the current alignment aside, and search all positions and turns.",
    )
    stop = add(
        "Stop",
        workspace.stop,
        tip="Stop what is running.",
        shortcut="Esc",
        icon="stop",
        needs=lambda _: None if workspace.tasks.shown else "Nothing is running.",
    )
    buttons = row(button(start, primary=True), halt := button(stop))
    halt.setFixedWidth(84)
    halt.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Minimum)
    again = button(afresh)
    starts, outcome = label(style="muted"), label()
    onward = button(workspace.window.commands.find("Go to Check"), "Next: check the result")
    result = column(heading("Result"), outcome, row(onward, again))

    def follow() -> None:
        session = workspace.committed
        step = session.history[-1] if session.history else None
        region = session.fixed_mask or session.moving_mask
        starts.setText(
            (
                "Starts from the current alignment."
                if step
                else "Finds its own start, however far apart they are."
            )
            + " Only the marked region counts." * bool(region)
            + " The landmarks guide it." * bool(workspace.landmarks_guide and session.landmarks)
        )
        result.setVisible(bool(step and (step.figures or step.warnings)) and not workspace.registering)
        if step:
            fine = (
                "The automatic check found nothing doubtful. Look through the slices before you rely on it."
            )
            outcome.setText("\n".join(step.warnings) or fine)
            restyle(outcome, "warning" if step.warnings else "good")

    for signal in workspace.edited, workspace.tasks.changed, workspace.display_changed:
        signal.connect(follow)
    workspace.run_requested.connect(show_requested)
    workspace.run_requested.connect(runner.start)
    page = column(
        heading("How may the moving image change?"), *cards, column(buttons, starts), result, spacing=12
    )
    workspace.add_page("Align", "Register", page, order=10)
    follow()
