"""From DICOM files to the images that they hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from regviewer.errors import CancelToken
from regviewer.files.dicom.instance import Instance
from regviewer.files.dicom.pixels import FrameReader
from regviewer.files.dicom.placing import place
from regviewer.files.dicom.slices import Slice
from regviewer.files.dicom.sorting import frames_of, levels_of, named, stacks_of, without_copies
from regviewer.files.dicom.volume import padding_of, read_volume, stored_values
from regviewer.files.source import Kind, Source

LOCALIZER_WORDS = re.compile(r"locali[sz]er|scout|topogram|surview|survey|pilot|3.?plane", re.IGNORECASE)
MOST_LOCALIZER_SLICES = 15  # a longer series is an image, whatever it is called


def image_sources(instances: list[Instance]) -> list[Source]:
    """The stacks of one series, the largest first. Where it is a volume, lone slices beside it are set aside."""
    slices, notes = without_copies([one for instance in instances for one in instance.slices])
    by_path = {instance.path: instance for instance in instances}
    stacks = stacks_of(slices)
    sources = [_source(stack, by_path[stack[0].pixels.path]) for stack in stacks]
    main = next((n for n, source in enumerate(sources) if source.kind != "localizer"), 0)
    if sources[main].grid.shape[0] > 1 and sources[main].kind != "localizer":
        aside = [
            n for n, source in enumerate(sources) if source.grid.shape[0] == 1 or source.kind == "localizer"
        ]
        if aside:
            names = named(one.name for n in aside for one in stacks[n])
            notes.append(f"A localizer or stray image that does not fit the series was set aside: {names}.")
        for n in aside:
            sources[n] = replace(sources[n], kind="localizer")
    sources[main] = sources[main].noting(*notes)
    return [sources[main], *sources[:main], *sources[main + 1 :]]


def _source(stack: list[Slice], instance: Instance) -> Source:
    by_name, notes = frames_of(stack)
    frames = list(by_name.values())
    kept = [one for frame in frames for one in frame]
    planes = [level[0] for level in levels_of(kept)] if kept[0].position else frames[0]
    placement = place(planes)
    if short := [name for name, frame in by_name.items() if len(frame) < len(planes)]:
        notes.append(f"Slices are missing from some frames, and were filled in: {named(short)}.")
    padding = padding_of(kept)
    info = replace(
        instance.info(),
        frame_count=len(frames),
        dicom_files=tuple(dict.fromkeys(one.pixels.path for one in kept)),
        oriented=bool(kept[0].position),
        padding=padding,
        notes=(*placement.notes, *notes),
    )
    kind: Kind = "dose" if info.modality == "RTDOSE" else "image"
    called_so = len(planes) <= MOST_LOCALIZER_SLICES and LOCALIZER_WORDS.search(info.description)
    if called_so or "LOCALIZER" in kept[0].image_type:
        kind = "localizer"

    def read(wanted: Sequence[int], cancel: CancelToken | None) -> list[np.ndarray]:
        return [read_volume(frames[frame], placement, padding, cancel) for frame in wanted]

    def middle_slice() -> np.ndarray:
        one = frames[0][len(frames[0]) // 2]
        values = stored_values(one, FrameReader())
        return values if values.ndim == 3 else values * np.float32(one.slope) + np.float32(one.intercept)

    return Source(
        placement.grid,
        info,
        read,
        kind,
        instance.number,
        instance.tags.text("StudyDescription"),
        tuple(by_name) if len(frames) > 1 else (),
        middle_slice,
        tuple(placement.indices(planes)[:, 0]),
    )
