"""Plans as TOML: those that ship with the program, and the user's own."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from regviewer.errors import RegViewerError
from regviewer.paths import RESOURCES
from regviewer.registration.plan import ROLES, Plan, Stage
from regviewer.settings import configured, values_of
from regviewer.text import read_text

FORMAT_VERSION = 1
AUTOMATIC = "auto"


def preset_names() -> list[str]:
    return sorted(path.stem for path in (RESOURCES / "presets").glob("*.toml"))


def load_preset(preset: str | os.PathLike[str]) -> Plan:
    """The plan of a shipped preset's name, or of a TOML file."""
    name = str(preset).strip().lower()
    path = RESOURCES / "presets" / f"{name}.toml" if name in preset_names() else Path(preset)
    if not os.path.exists(path) and path.suffix.lower() != ".toml":  # noqa: PTH110  never raises
        raise RegViewerError(
            f"unknown preset {str(preset)!r}; give a TOML file or one of {', '.join(preset_names())}"
        )
    text = read_text(path)
    try:
        return plan_from_table(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RegViewerError) as error:
        raise RegViewerError(f"{path}: {error}") from None


def plan_from_table(table: Mapping[str, Any]) -> Plan:
    rest = _lower_keys(table)
    if (version := rest.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise RegViewerError(
            f"version is {version!r}, and this RegViewer reads presets of version {FORMAT_VERSION}"
        )
    stages = rest.pop("stages", None)
    if not isinstance(stages, list) or not all(isinstance(stage, dict) for stage in stages):
        raise RegViewerError("stages must be a list of [[stages]] tables")
    description = str(rest.pop("description", ""))
    return configured(Plan(tuple(map(_stage_from_table, stages)), description), rest)


def _stage_from_table(table: Mapping[str, Any]) -> Stage:
    rest, methods = _lower_keys(table), {}
    for role, known in ROLES.items():
        entry = rest.pop(role, AUTOMATIC)
        settings = _lower_keys(entry) if isinstance(entry, dict) else {"name": entry}
        name = str(settings.pop("name", AUTOMATIC))
        if name.strip().lower() != AUTOMATIC:
            methods[role] = known.build(name, settings)
        elif settings or role == "model":
            raise RegViewerError(f"a stage's {role} needs a name: one of {', '.join(known.names)}")
    return configured(Stage(**methods), rest)


def _lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


def plan_as_table(plan: Plan) -> dict[str, Any]:
    """Every setting spelled out, for a preset file, `result.json` or a session."""
    stages = []
    for stage in plan.stages:
        methods = {role: getattr(stage, role) for role in ROLES}
        named = {
            role: {"name": each.name, **values_of(each)} if each else AUTOMATIC
            for role, each in methods.items()
        }
        stages.append({**values_of(stage), **named})
    return {"version": FORMAT_VERSION, "description": plan.description, **values_of(plan), "stages": stages}
