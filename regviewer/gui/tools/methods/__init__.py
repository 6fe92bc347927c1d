"""The papers' methods: a plan stage by stage, what a measure sees, profiles, and validation."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QDialog

from regviewer.gui.tools.methods.forms import Deferred
from regviewer.gui.tools.methods.seen import Seen
from regviewer.gui.widgets import button, column, heading, row
from regviewer.gui.workspace import Workspace, needs_image

if TYPE_CHECKING:
    from regviewer.gui.tools.methods.editor import PlanEditor

ORDER = 60


def install(workspace: Workspace) -> None:
    # The methods' tables are slow to import, so whatever needs them is built when first asked for.
    @cache
    def editor() -> PlanEditor:
        from regviewer.gui.tools.methods.editor import PlanEditor

        return PlanEditor(workspace, run, load, save)

    @cache
    def profiles() -> QDialog:
        from regviewer.gui.tools.methods.profiles import ProfileDialog

        return ProfileDialog(workspace, editor().measure_named)

    @cache
    def validation() -> QDialog:
        from regviewer.gui.tools.methods.validation import ValidationDialog

        return ValidationDialog(workspace, lambda: editor().plan)

    def shown_editor() -> PlanEditor:
        workspace.show_page("Align", "More")
        return editor()

    def bring_up(dialog: QDialog) -> None:
        dialog.show()
        dialog.raise_()
        dialog.activateWindow()

    page, add = Deferred(editor), workspace.add_action

    def problem() -> str | None:
        return editor().problem if page.built else None

    add("Align/Plan", "Edit the plan", shown_editor, tip="Choose each stage's model, measure and optimizer.")
    run = add(
        "Align/Plan",
        "Run the plan",
        lambda: editor().run(),
        tip="Register with the plan under More, starting from the current alignment.",
        icon="register",
        needs=lambda session: workspace.needs_idle_pair(session) or problem(),
    )
    load = add(
        "Align/Plan", "Open a preset…", lambda: shown_editor().open(), tip="Take a plan from a TOML file."
    )
    save = add(
        "Align/Plan",
        "Save as a preset…",
        lambda: shown_editor().save(),
        tip="Write the plan to a TOML file, for here and for --preset.",
        needs=lambda _: problem(),
    )
    plot = add(
        "Tools",
        "Profiles…",
        lambda: bring_up(profiles()),
        tip="Plot measures against each shift and turn around the current alignment.",
        needs=workspace.needs_idle_pair,
    )
    validate = add(
        "Tools",
        "Validate…",
        lambda: bring_up(validation()),
        tip="Move an image by known transforms, and compare how well methods recover them.",
        needs=needs_image,
    )
    seen = Seen(workspace, lambda name: editor().measure_named(name))
    workspace.add_page("Align", "More", page, order=80)
    compare = column(heading("Compare methods"), seen.controls, row(button(plot), button(validate)))
    workspace.add_page("Align", "More", compare, order=81)
