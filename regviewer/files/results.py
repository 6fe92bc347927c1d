"""A result folder: the transform, the registered image and `result.json`."""

from __future__ import annotations

import json
import math
import os
import platform
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.atomic import atomic_path
from regviewer.files.dispatch import load, save
from regviewer.files.outputs import check_output
from regviewer.files.source import Plane
from regviewer.files.transforms import FIELD_NAME, LINEAR_NAME, save_transform
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.quality.assessment import assess
from regviewer.registration.presets import plan_as_table
from regviewer.registration.progress import Result
from regviewer.text import read_text
from regviewer.transforms.linear import Linear
from regviewer.transforms.resample import as_field, resample
from regviewer.version import __version__

FORMAT_VERSION = 1
RECORD_NAME, IMAGE_NAME, REPORT_NAME = "result.json", "registered.nii.gz", "report.pdf"


def check_result_folder(folder: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse, before a run, a folder that cannot be written or in which an input would be replaced."""
    inputs = list(inputs)
    for name in RECORD_NAME, IMAGE_NAME, LINEAR_NAME, FIELD_NAME:
        check_output(folder / name, inputs)


def write_result(
    folder: str | os.PathLike[str],
    fixed: Image,
    moving: Image,
    result: Result,
    *,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    inputs: Mapping[str, object] | None = None,
    cancel: CancelToken | None = None,
) -> dict[str, Any]:
    """Check the result, write its folder, and return what `result.json` holds.

    `inputs` are further facts to record, such as the seed. An earlier result in the folder is replaced
    only once every new file is written.
    """
    folder, transform = Path(folder), result.transform
    images = {"fixed": fixed, "moving": moving, "fixed_mask": fixed_mask, "moving_mask": moving_mask}
    check_result_folder(folder, (image.info.path for image in images.values() if image))
    assessment = assess(
        fixed, moving, transform, fixed_mask=fixed_mask, moving_mask=moving_mask, cancel=cancel
    )
    name, stale = (LINEAR_NAME, FIELD_NAME) if isinstance(transform, Linear) else (FIELD_NAME, LINEAR_NAME)
    if name == FIELD_NAME and not (fixed.grid.is_sheared or fixed.grid.is_2d):
        transform = as_field(transform, fixed.grid, cancel)  # evaluated once, for both files
    described = {role: _describe(image, folder) for role, image in images.items() if image}
    record = _plain(
        {
            "version": FORMAT_VERSION,
            "inputs": {**described, **(inputs or {})},
            "transform": name,
            "plan": plan_as_table(result.plan),
            "versions": software_versions(),
            "seconds": round(result.seconds, 3),
            "quality": assessment.figures,
            "warnings": assessment.warnings + ["The run was stopped before its end."] * result.stopped,
        }
    )
    with ExitStack() as stack:  # unwinds backwards, so the record arrives last
        text, image, transform_path = (
            stack.enter_context(atomic_path(folder / each)) for each in (RECORD_NAME, IMAGE_NAME, name)
        )
        save_transform(transform, transform_path, fixed=fixed, cancel=cancel)
        save(resample(moving, transform, fixed, cancel=cancel), image)
        text.write_text(json.dumps(record, indent=2) + "\n", "ascii")
        raise_if_cancelled(cancel)
        (folder / stale).unlink(missing_ok=True)
        if (folder / RECORD_NAME).exists() and (folder / REPORT_NAME).exists():
            # It is about the result that goes, but may be signed, so it is kept under another name.
            (folder / REPORT_NAME).replace(folder / f"earlier-{REPORT_NAME}")
    return record


def software_versions() -> dict[str, str]:
    libraries = {name: import_module(name).__version__ for name in ("numpy", "scipy", "numba")}
    return {"regviewer": __version__, "python": platform.python_version(), **libraries}


def _describe(image: Image, folder: Path) -> dict[str, Any]:
    info, relative = image.info, None
    if info.path:
        with suppress(ValueError):  # on Windows, no path leads to another drive
            relative = Path(os.path.relpath(info.path.resolve(), folder.resolve())).as_posix()
    return {
        "path": info.path and info.path.resolve(),
        "relative_path": relative,
        "series": info.series,
        "frame": info.frame,
        "modality": info.modality,
        "frame_of_reference": info.frame_of_reference,
        "shape": image.grid.shape[isinstance(image.grid, Plane) :],
        "world_from_voxel": image.grid.world_from_voxel,
        "notes": info.notes,
    }


def _plain(value: Any) -> Any:
    """What strict JSON can hold, which NaN is not."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


@dataclass(frozen=True)
class RecordedImage:
    """An input of a result: where it was, and where its voxels lay."""

    paths: tuple[Path, ...]  # seen from the folder, then as it was
    series: str | None
    frame: int
    grid: Grid
    frame_of_reference: str

    def load(self) -> Image:
        if not self.paths:
            raise RegViewerError("this result was made from an image that is in no file")
        path = next((path for path in self.paths if path.exists()), None)
        if path is None:
            raise RegViewerError(f"{self.paths[-1]}: this input of the result is no longer there")
        image = load(path, self.series, self.frame)
        if not image.grid.matches(self.grid) or image.info.frame_of_reference != self.frame_of_reference:
            raise RegViewerError(f"{path}: is no longer the image that was registered")
        return image


def recorded_images(folder: Path) -> tuple[RecordedImage, RecordedImage]:
    """The fixed and the moving image that a result folder was made from."""
    path = folder / RECORD_NAME
    text = read_text(path)
    try:
        record = json.loads(text)
        if record["version"] > FORMAT_VERSION:
            raise RegViewerError(f"{path}: written by a newer RegViewer; update this one to read it")
        return _recorded(record["inputs"]["fixed"], folder), _recorded(record["inputs"]["moving"], folder)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise RegViewerError(f"{path}: not the record of a RegViewer result, or damaged") from None


def _recorded(entry: Mapping[str, Any], folder: Path) -> RecordedImage:
    shape, matrix = np.array(entry["shape"], int), np.reshape(entry["world_from_voxel"], (4, 4))
    grid = Plane((1, *shape), matrix) if len(shape) == 2 else Grid(shape.reshape(3), matrix)
    paths = tuple(folder / entry[key] for key in ("relative_path", "path") if entry[key])
    return RecordedImage(paths, entry["series"], entry["frame"], grid, entry["frame_of_reference"])
