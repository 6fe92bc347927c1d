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
from regviewer.settings import configured, settings_of, values_of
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
    text = read_text(path).replace("\xa0", " ")  # as pasted from a web page
    try:
        return plan_from_table(tomllib.loads(text))
    except RegViewerError as error:
        raise RegViewerError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise RegViewerError(f"{path}: not valid TOML: {error}") from None


def plan_from_table(table: Mapping[str, Any]) -> Plan:
    rest = _lower_keys(table)
    if (version := rest.pop("version", FORMAT_VERSION)) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise RegViewerError(
            f"version is {version!r}, and this RegViewer reads presets of version {FORMAT_VERSION}"
        )
    _check_keys(rest, ["version", "description", *settings_of(Plan), "stages"])
    tables, stages = rest.pop("stages", None), []
    if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise RegViewerError("stages must be a list of tables, each under the line [[stages]]")
    for number, each in enumerate(tables, 1):
        try:
            stages.append(_stage_from_table(each))
        except RegViewerError as error:
            raise RegViewerError(f"stage {number}: {error}") from None
    description = str(rest.pop("description", ""))
    return configured(Plan(tuple(stages), description), rest)


def _stage_from_table(table: Mapping[str, Any]) -> Stage:
    rest, methods = _lower_keys(table), {}
    _check_keys(rest, [*ROLES, *settings_of(Stage)])
    for role, known in ROLES.items():
        entry = rest.pop(role, AUTOMATIC)
        settings = _lower_keys(entry) if isinstance(entry, dict) else {"name": entry}
        name = str(settings.pop("name", AUTOMATIC))
        if name.strip().lower() != AUTOMATIC:
            methods[role] = known.build(name, settings)
        elif settings or role == "model":
            raise RegViewerError(f"the {role} needs a name: one of {', '.join(known.names)}")
    return configured(Stage(**methods), rest)


def _lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if (name := key.strip().lower().replace("-", "_")) in lowered:
            raise RegViewerError(f"{name} is given twice")
        lowered[name] = value
    return lowered


def _check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise RegViewerError(f"unknown key {unknown[0]!r}; the keys here are: {', '.join(known)}")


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
