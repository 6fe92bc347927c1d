"""Measures what a report shows, and writes it."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from reportlab.platypus import BaseDocTemplate, CondPageBreak, Frame, KeepTogether, PageTemplate

from regviewer.errors import Cancelled, CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.atomic import atomic_path
from regviewer.files.outputs import check_output, files_of
from regviewer.files.report.content import Report
from regviewer.files.report.page import Page, shortened
from regviewer.files.report.sections import Sections
from regviewer.quality.misalignment import Misalignment, map_misalignment
from regviewer.quality.numbers import Case, Numbers, measure_numbers
from regviewer.version import __version__


def check_report_path(path: Path, case: Case) -> None:
    images = case.fixed, case.moving, case.fixed_labels, case.moving_labels, *case.masks.values()
    check_output(path, files_of(*images))
    if path.suffix.lower() != ".pdf":
        raise RegViewerError(f"{path}: a report's name must end in .pdf")


def write_report(
    report: Report,
    path: Path,
    numbers: Numbers | None = None,
    misalignment: Misalignment | None = None,
    *,
    on_progress: Callable[[float], object] = lambda _: None,
    cancel: CancelToken | None = None,
) -> None:
    """`numbers` and `misalignment` are measured here, unless the caller has those of this very case."""
    case = report.case
    check_report_path(path, case)
    numbers = numbers or measure_numbers(case, lambda done: on_progress(0.5 * done), cancel)
    try:
        misalignment = misalignment or map_misalignment(
            case.fixed, case.moving, case.transform, **case.masks, cancel=cancel
        )
    except Cancelled:
        raise
    except RegViewerError:  # a failed alignment needs its report too
        misalignment = None
    on_progress(0.8)
    page = Page()
    story = _story(page, Sections(page, report, numbers, misalignment), cancel)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        _document(page, report, file).build(story)
        raise_if_cancelled(cancel)


def _story(page: Page, sections: Sections, cancel: CancelToken | None) -> list[Any]:
    made = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")
    story = [
        page.text(page.template["title"], "title"),
        page.text(f"Made {made}. {page.template['notice']}", "note"),
    ]
    for section in page.template["sections"]:
        raise_if_cancelled(cancel)
        if parts := list(getattr(sections, section["kind"])()):
            opening = [page.text(section["heading"], "heading")]
            opening += [page.text(section["note"], "note")] if "note" in section else []
            if isinstance(parts[0], list):
                opening += parts.pop(0)
            story += [CondPageBreak(90), KeepTogether(opening)]
            story += [KeepTogether(part) if isinstance(part, list) else part for part in parts]
    return story


def _document(page: Page, report: Report, file: Any) -> BaseDocTemplate:
    info = report.case.fixed.info
    patient = (
        ""
        if report.anonymous
        else " · ".join(filter(None, dict.fromkeys((info.patient_name, info.patient_id))))
    )

    def footer(canvas: Any, document: Any) -> None:
        line = page.text(f"Page {document.page}" + f" · {shortened(patient, 70)}" * bool(patient), "note")
        line.drawOn(canvas, page.margin, 0.7 * page.margin - line.wrap(page.width, page.margin)[1])

    frame = Frame(page.margin, page.margin, page.width, page.size[1] - 2 * page.margin, 0, 0, 0, 0)
    return BaseDocTemplate(
        file,
        pagesize=page.size,
        pageTemplates=[PageTemplate(frames=[frame], onPage=footer)],
        title=page.template["title"],
        author=report.reviewer.encode(errors="replace").decode(),
        subject="",
        creator=f"RegViewer {__version__}",
    )
