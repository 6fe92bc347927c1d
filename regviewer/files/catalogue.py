"""What images a file, a folder, a DICOMDIR or a zip holds, from headers alone."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.dicom.collection import collect
from regviewer.files.dicom.elements import looks_like_dicom
from regviewer.files.dicom.instance import Instance, read_instance
from regviewer.files.dicom.sorting import grouped, named
from regviewer.files.formats.raw import RawLayout
from regviewer.files.formats.table import BODIES, READERS, format_of, module_for
from regviewer.files.source import MOST_FILES, Source, noting_failure, reading

OnProgress = Callable[[int, int], None]  # files done, and files in all
MOST_CHOICES_SHOWN = 20


class UnknownFormat(RegViewerError):
    """A file that no reader knows. It may still be raw voxels."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True, repr=False)
class Catalogue:
    path: Path
    sources: list[Source]
    problems: list[str]  # "name: cause" for each file that should have been an image
    pointed_at: Source | None = None  # the series of the one DICOM file that `path` names

    def or_refuse(self) -> Catalogue:
        """Itself, if it holds an image."""
        if not self.sources:
            reasons = f": {named(self.problems, 3)}" if self.problems else ""
            raise RegViewerError(f"{self.path}: holds no image that can be read{reasons}")
        return self

    def pick(self, series: str | int | None = None) -> Source:
        """The image that `series` names, or else the only one. Localizers, doses and labels yield to images."""
        if series is None and self.pointed_at:
            return self.pointed_at
        self.or_refuse()
        matches = self.sources if series is None else self._matching(str(series).strip())
        if not matches:
            raise RegViewerError(f"{self.path}: has no series '{series}', but {_choices(self.sources)}")
        images = [source for source in matches if source.kind == "image"]
        best = [source for source in images if source.info.dicom_files] or images or matches
        if len(best) > 1:
            raise RegViewerError(
                f"{self.path}: holds {len(best)} images; choose a series by number or UID: {_choices(best)}"
            )
        return best[0]

    def _matching(self, text: str) -> list[Source]:
        ways: list[Callable[[Source], object]] = [
            lambda source: source.info.series,
            lambda source: source.number,
            lambda source: source.info.description,
            lambda source: source.info.modality,
        ]
        for way in ways:
            if found := [source for source in self.sources if str(way(source)).casefold() == text.casefold()]:
                return found
        return []


def _choices(sources: list[Source]) -> str:
    lines = [f"{one.title} [{one.info.series}]" if one.info.series else one.title for one in sources]
    more = len(lines) - MOST_CHOICES_SHOWN
    return "; ".join(lines[:MOST_CHOICES_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def by_study(sources: list[Source]) -> Iterator[tuple[str, list[tuple[str, list[Source]]]]]:
    """Each patient's heading, with each study's heading and images. Files that name no study have no heading."""
    for (name, code, is_dicom), own in grouped(
        sources, lambda one: (one.info.patient_name, one.info.patient_id, bool(one.info.dicom_files))
    ).items():
        studies = grouped(own, lambda one: (one.info.study_uid, one.info.study_date)).values()
        yield (
            (name or "Unnamed patient") + f" (ID {code})" * bool(code) if is_dicom else "Image files",
            [
                (
                    f"{each[0].info.study_date} {each[0].study.replace('^', ' ')}".strip()
                    or "Study" * is_dicom,
                    each,
                )
                for each in studies
            ],
        )


def find(path: Path, series: str | int | None = None, cancel: CancelToken | None = None) -> Source:
    """The one image that `load` reads."""
    if isinstance(series, str) and series.startswith(RawLayout.PREFIX):
        with reading(path):
            return RawLayout.from_text(series).open_source(path.absolute())
    return scan(path, cancel).pick(series)


def scan(path: Path, cancel: CancelToken | None = None, on_progress: OnProgress | None = None) -> Catalogue:
    """Reads each header once. A file that cannot be read is a problem, and stops nothing unless it is `path`."""
    report = on_progress or (lambda done, total: None)
    with reading(path):
        if path.is_dir():
            return _scan_folder(path, path, _files_under(path, cancel), {}, cancel, report)
        if path.exists() and not path.is_file():
            raise RegViewerError("is neither a file nor a folder")
        with path.open("rb") as file:
            start = file.read(132)
        if not start:
            raise RegViewerError("the file is empty")
        if path.name.upper().split(";")[0].rstrip(".") == "DICOMDIR":
            # The files are believed rather than the index, which is often stale or in another letter case.
            return _scan_folder(path, path.parent, _files_under(path.parent, cancel), {}, cancel, report)
        reader = module_for(path, READERS)
        if start[128:132] == b"DICM" or (looks_like_dicom(start) and reader is None):
            return _scan_siblings(path, cancel, report)
        if reader is not None:
            return Catalogue(path, [reader.open_source(path.absolute())], [])
        for header in map(path.with_suffix, (".mhd", ".nhdr")):
            if _is_body(path) and header.is_file():
                return scan(header)
        if start.startswith(b"PK"):
            from regviewer.files.archive import unpack

            folder, problems = unpack(path, _may_be_image, cancel, report)
            return _scan_folder(path, folder, _files_under(folder, cancel), problems, cancel, report)
        raise UnknownFormat(f"{path}: not an image in a known format", path)


def scan_all(paths: list[Path], cancel: CancelToken | None, on_progress: OnProgress) -> list[Catalogue]:
    """A catalogue for each path; but files of one series give one, and their folder is read once.

    Among more than two paths, one that cannot be read is a problem, and stops nothing.
    """
    found: dict[object, Catalogue] = {}
    known: dict[Path, Catalogue] = {}
    failed: dict[Path, str] = {}
    for number, path in enumerate(paths):
        raise_if_cancelled(cancel)
        with noting_failure(path, failed) if len(paths) > 2 else nullcontext():
            catalogue = known.get(path.absolute()) or scan(path, cancel, on_progress).or_refuse()
            if catalogue.pointed_at and path.absolute() not in known:
                for source in catalogue.sources:
                    known |= dict.fromkeys(source.info.dicom_files, replace(catalogue, pointed_at=source))
            same = catalogue.pointed_at.info.dicom_files[0] if catalogue.pointed_at else number
            found.setdefault(same, catalogue)
    raise_if_cancelled(cancel)
    first, *others = [*found.values()] or [Catalogue(paths[0].parent, [], [])]
    problems = first.problems + [f"{path.name}: {why}" for path, why in failed.items()]
    return [replace(first, problems=problems).or_refuse(), *others]


def _may_be_image(path: Path, start: bytes) -> bool:
    return bool(looks_like_dicom(start) or format_of(path, READERS) or path.name.lower().endswith(BODIES))


def _files_under(folder: Path, cancel: CancelToken | None, deep: bool = True) -> list[Path]:
    """Ordinary files in order of name, without hidden ones. Links to folders are not followed."""
    files: list[Path] = []
    os.scandir(folder).close()  # os.walk would hide why the folder cannot be read
    for parent, folders, names in os.walk(folder.absolute()):
        raise_if_cancelled(cancel)
        folders[:] = sorted(name for name in folders if deep and not name.startswith((".", "__MACOSX")))
        if len(files) + len(names) > MOST_FILES:
            raise RegViewerError(
                f"holds more than the limit of {MOST_FILES:,} files; open a folder inside it"
            )
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        files += [path for path in paths if os.path.isfile(path)]  # noqa: PTH113  it never raises
    return files


def _scan_siblings(path: Path, cancel: CancelToken | None, report: OnProgress) -> Catalogue:
    own = path.absolute()
    instance = read_instance(own)
    if instance is None or instance.problem:
        raise RegViewerError(instance.problem if instance else "not a DICOM file")
    if not instance.slices and instance.modality != "RTSTRUCT":
        raise RegViewerError(f"a DICOM {instance.modality or 'index'} object, which holds no image")
    others = [file for file in _files_under(own.parent, cancel, deep=False) if file != own]
    problems: dict[Path, str] = {}
    found = _scan_folder(path, own.parent, sorted([own, *others]), problems, cancel, report, only_dicom=True)
    holding = [source for source in found.sources if own in source.info.dicom_files]
    uid = instance.tags.text("SeriesInstanceUID")  # a duplicate is in no image, but still names its series
    holding += [source for source in found.sources if uid and source.info.series_uid == uid]
    if own in problems or not holding:
        raise RegViewerError(problems.get(own, "its series cannot be read"))
    return replace(found, pointed_at=holding[0])


def _scan_folder(
    path: Path,
    folder: Path,
    files: list[Path],
    problems: dict[Path, str],
    cancel: CancelToken | None,
    report: OnProgress,
    only_dicom: bool = False,
) -> Catalogue:
    """`path` is what the user named, and `folder` is where its `files` are."""
    instances: list[Instance] = []
    others: list[Path] = []
    for number, file in enumerate(files):
        raise_if_cancelled(cancel)
        report(number, len(files))
        with noting_failure(file, problems):
            if instance := read_instance(file):
                instances.append(instance)
            elif file.suffix.lower() in (".dcm", ".ima"):
                raise RegViewerError("not a DICOM file" if file.stat().st_size else "the file is empty")
            else:
                others.append(file)

    strays = grouped(
        [*problems, *(file for file in others if not format_of(file, READERS))], lambda f: f.parent
    )
    sources = [
        _mention_strays(replace(source, info=replace(source.info, path=path.absolute())), strays, problems)
        for source in collect(instances, problems, cancel)
    ]
    root, has_dicom = folder.absolute(), bool(sources)
    for file in [] if only_dicom else others:
        raise_if_cancelled(cancel)
        reader = module_for(file, READERS)
        if file.suffix.lower() == ".zip":
            problems[file] = "a zip is read only when it is opened by itself"
        # Pictures on a patient's CD are the icons and previews of its viewer.
        if reader and not (has_dicom and format_of(file, READERS) == "picture") and not _is_body(file):
            with noting_failure(file, problems):
                source, name = reader.open_source(file), file.relative_to(root).as_posix()
                info = replace(source.info, path=path.absolute(), series=name, description=name)
                sources.append(replace(source, info=info))
    return Catalogue(
        path, sources, [f"{file.relative_to(root)}: {why}" for file, why in sorted(problems.items())]
    )


def _is_body(file: Path) -> bool:
    return file.name.lower().endswith(BODIES)


def _mention_strays(source: Source, strays: dict[Path, list[Path]], problems: dict[Path, str]) -> Source:
    """A file too damaged to name its series may have been a slice of any series beside it."""
    beside = strays.get(source.info.dicom_files[0].parent, []) if source.kind == "image" else []
    names = [f"{file.name} ({problems.get(file, 'not an image')})" for file in beside]
    return source.noting(f"Other files in its folder were set aside: {named(names)}.") if names else source
