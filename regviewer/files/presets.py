"""A plan as a preset file. `registration.presets` reads it."""

from __future__ import annotations

from pathlib import Path

import tomli_w

from regviewer.files.atomic import atomic_path
from regviewer.registration.plan import Plan
from regviewer.registration.presets import plan_as_table


def save_preset(plan: Plan, path: Path) -> None:
    """Every setting is spelled out, so the file keeps its meaning if a default changes."""
    with atomic_path(path) as temporary:
        temporary.write_text(tomli_w.dumps(plan_as_table(plan)), "utf-8")
