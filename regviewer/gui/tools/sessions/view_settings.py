"""What a session file remembers of the views."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from regviewer.gui.display import MODES, Look
from regviewer.gui.views.pixels import COLOUR_MAPS
from regviewer.gui.views.view import ZOOMS
from regviewer.gui.workspace import Workspace
from regviewer.session.state import ROLES


def view_record(workspace: Workspace) -> dict[str, Any]:
    views = workspace.window.area.views["fixed"]
    return asdict(workspace.display) | {
        "crosshair_mm": workspace.crosshair.tolist(),
        "cameras": [[view.zoom, *view.centre.tolist()] for view in views],
        "landmarks_guide": workspace.landmarks_guide,
    }


def restore_view(workspace: Workspace, record: Mapping[str, Any]) -> None:
    """Settings that make no sense are left out: they are no reason to refuse the work."""
    try:
        looks = {role: _look(**record[role]) for role in ROLES}
        changes = {name: bool(record[name]) for name in ("grid", "labels", "crosshair")}
        opacity, tile = float(np.clip(record["opacity"], 0, 1)), int(np.clip(record["tile"], 8, 160))
        mode = MODES[MODES.index(record["mode"])]
        crosshair = np.asarray_chkfinite(record["crosshair_mm"], float).reshape(3)
        cameras = np.asarray_chkfinite(record["cameras"], float).reshape(3, 4)
    except (LookupError, TypeError, ValueError):
        return
    workspace.set_display(mode=mode, opacity=opacity, tile=tile, **looks, **changes)
    workspace.set_landmarks_guide(bool(record.get("landmarks_guide")))
    for view, camera in zip(workspace.window.area.views["fixed"], cameras, strict=True):
        view.zoom, view.centre = float(np.clip(camera[0], *ZOOMS)), camera[1:]
    workspace.set_crosshair(crosshair)


def _look(low: float, high: float, colours: str) -> Look:
    if not (-np.inf < low < high < np.inf and colours in COLOUR_MAPS):
        raise ValueError
    return Look(low, high, colours)
