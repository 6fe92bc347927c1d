"""`regviewer methods`: everything that can be chosen, from the tables that runs use."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from regviewer.registration.plan import ROLES, Plan, Stage
from regviewer.registration.presets import load_preset, preset_names
from regviewer.segmentation import FUSIONS
from regviewer.settings import settings_of


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def run(arguments: Namespace) -> None:
    listing: dict[str, list[dict[str, Any]]] = {}
    for role in "measure", "model", "optimizer", "fusion":
        listing[f"{role}s"] = [
            {"name": method.name, "summary": method.summary(), "settings": _settings(method, f"{role}.")}
            for method in ROLES.get(role, FUSIONS)
        ]
    listing["presets"] = [{"name": name, "summary": load_preset(name).description} for name in preset_names()]
    general = _settings(Plan) + _settings(Stage)
    if arguments.json:
        print(json.dumps({**listing, "settings": general}, indent=2))
        return
    for heading, entries in listing.items():
        print(heading.capitalize())
        for entry in entries:
            print(f"  {entry['name']:<24}{entry['summary']}")
            _print_settings(entry.get("settings", []))
        print()
    print("Settings of any run")
    _print_settings(general)


def _settings(owner: type, prefix: str = "") -> list[dict[str, Any]]:
    return [
        {"name": prefix + name, "default": each.default, "allowed": each.allowed, "help": each.help}
        for name, each in settings_of(owner).items()
    ]


def _print_settings(settings: list[dict[str, Any]]) -> None:
    for each in settings:
        print(f"      {each['name']}={str(each['default']).lower()}: {each['help']} ({each['allowed']})")
