"""Which module reads or writes which file, by the end of its name."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from types import ModuleType

READERS = {
    "nifti": (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"),
}
WRITERS = {
    "nifti": (".nii", ".nii.gz"),
}


def module_for(path: Path, table: dict[str, tuple[str, ...]]) -> ModuleType | None:
    for name, endings in table.items():
        if path.name.lower().endswith(endings):
            return import_module(f"regviewer.files.formats.{name}")
    return None
