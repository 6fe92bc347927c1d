"""The report's sections. Each method is a `kind` of the template, and yields what it prints."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reportlab.platypus import Flowable, Spacer

from regviewer.files.report.content import WITHHELD, Report
from regviewer.files.report.drawings import Slices, convergence, error_legend
from regviewer.files.report.page import Page, shortened
from regviewer.files.results import software_versions
from regviewer.images.image import Image
from regviewer.quality.misalignment import FEW_JUDGED, Misalignment
from regviewer.quality.numbers import FLATTERED, Numbers, conclusion
from regviewer.quality.pictures import Painter, cuts_through, whole_body_cuts
from regviewer.quality.wording import figure, millimetres
from regviewer.transforms.linear import IDENTITY, Linear

Parts = Iterator[Flowable | list[Flowable]]  # a list stays on one page
PIXELS, SPOTS, LANDMARKS = 400, 4, 12


@dataclass(frozen=True, eq=False, repr=False)
class Sections:
    page: Page
    report: Report
    measured: Numbers
    misalignment: Misalignment | None  # None if the images have nothing to compare

    def summary(self) -> Parts:
        text, report, rows = self.page.text, self.report, self.measured.rows(self.report.tolerances)
        yield text(f"Verdict: {report.verdict or 'not reviewed'}", "strong")
        warnings = list(self.measured.assessment.warnings)
        ids = [image.info.patient_id.strip().casefold() for image in self._images]
        if all(ids) and ids[0] != ids[1]:
            warnings.insert(0, "The two images have different patient IDs.")
        for warning in warnings:
            # A warning can name an input's file.
            for image in self._images if report.anonymous else ():
                warning = warning.replace(f" ({image.info.path})", "")
            yield text(f"⚠ {warning}", "doubt")
        if not warnings:
            yield text("The automatic check gave no warning.")
        failed = any(row.within is False for row in rows)
        yield text("⚠ " * failed + conclusion(rows), "doubt" if failed else "body")
        if found := self.misalignment:
            errors = [spot.error_mm for spot in found.spots[:SPOTS]]
            worst = f" At the worst spots it is up to {millimetres(max(errors))}." if errors else ""
            yield text(found.coverage + worst, "body" if found.judged_share > FEW_JUDGED else "doubt")

    def images(self) -> Parts:
        facts = [self._facts(image) for image in self._images]
        rows = [
            [name, *(each[name] or "–" for each in facts)] for name in facts[0] if any(f[name] for f in facts)
        ]
        yield self.page.table([["", "Fixed", "Moving"], *rows], [1, 3, 3])

    def _facts(self, image: Image) -> dict[str, str]:
        info, axes = image.info, [axis for axis in (2, 1, 0) if image.grid.shape[axis] > 1]
        sizes = " × ".join(str(image.grid.shape[axis]) for axis in axes)
        voxel = " × ".join(f"{image.grid.spacing_mm[axis]:.3g}" for axis in axes)
        plain = {"Modality": info.modality, "Voxels": f"{sizes}, of {voxel} mm"}
        if self.report.anonymous:
            # A note that quotes something or names a file could name the patient.
            notes = (note for note in info.notes if not re.search(r"""[/\\'"“]|\.[^\W\d]""", note))
            return {"Patient": WITHHELD, **plain, "Notes": self.report.shown(" ".join(notes))}
        return {
            "Patient": info.patient_name,
            "Patient ID": info.patient_id,
            "Study date": info.study_date,
            "Series": info.description,
            **plain,
            "Frame": f"{info.frame + 1} of {info.frame_count}" * (info.frame_count > 1),
            "Series UID": info.series_uid,
            "File": str(info.path or ""),
            "Notes": " ".join(info.notes),
        }

    def numbers(self) -> Parts:
        rows, marks = (
            self.measured.rows(self.report.tolerances),
            {True: "✓ within", False: "✗ outside", None: ""},
        )
        cells = [
            [
                row.name,
                figure(row.before, row.key),
                figure(row.after, row.key),
                row.tolerance,
                marks[row.within],
            ]
            for row in rows
        ]
        outside = [number for number, row in enumerate(rows) if row.within is False]
        yield self.page.table([["", "Before", "After", "Tolerance", ""], *cells], [2.4, 1, 1, 1, 1], outside)
        if any(pair.steers for pair in self.report.case.targets):
            yield self.page.text(FLATTERED, "note")

    def review(self) -> Parts:
        report = self.report
        signed = [report.reviewer or "–", report.verdict or "Not reviewed", ""]
        yield self.page.table([["Reviewer", "Verdict", "Date and signature"], signed], [1, 1, 1])
        yield Spacer(0, 4)
        for line in report.shown(report.comment).splitlines():
            yield self.page.text(line)

    def pictures(self) -> Parts:
        painter, transform, found = self._painter, self.report.case.transform, self.misalignment
        cuts = whole_body_cuts(*self._images, PIXELS)
        kinds = {
            "Before": [painter.colour(cut, IDENTITY) for cut in cuts],
            "After": [painter.colour(cut, transform) for cut in cuts],
            "Checkerboard": [painter.checker(cut, transform) for cut in cuts],
        }
        if found:
            kinds["Estimated error"] = [painter.errors(cut, found) for cut in cuts]
        rows = [[(name, *each) for each in zip(cuts, slices, strict=True)] for name, slices in kinds.items()]
        if len(cuts) == 1:
            rows = [[slices[0] for slices in rows[first : first + 2]] for first in (0, 2)]
        parts = [Slices(self.page, row, max(len(cuts), 2)) for row in rows]
        yield [*parts, *([error_legend(self.page, found.scale_mm)] if found else [])]

    def spots(self) -> Parts:
        found, case, painter = self.misalignment, self.report.case, self._painter
        if not found:
            yield self.page.text(
                "The error is unknown everywhere: the images have nothing to compare.", "doubt"
            )
            return
        if not found.spots:
            yield self.page.text("No spot stands out.")
        for number, spot in enumerate(found.spots[:SPOTS], 1):
            cuts = cuts_through(
                case.fixed, spot.point, max(14 * found.scale_mm, 4 * spot.error_mm), PIXELS // 2
            )
            # Both images apart, in the plane that shows most of the shift.
            best = min(cuts, key=lambda cut: abs(cut.grid.normal @ spot.shift))
            slices = [
                ("Fixed", best, painter.fixed(best)),
                ("Moving", best, painter.moving(best, case.transform)),
                *(("", cut, painter.colour(cut, case.transform)) for cut in cuts),
            ]
            place = ", ".join(f"{each:.1f}" for each in spot.point)
            caption = self.page.text(f"{number}. About {millimetres(spot.error_mm)} off, at ({place})")
            yield [Spacer(0, 3), caption, Slices(self.page, slices, 5, marked=True)]

    def steps(self) -> Parts:
        text, shown, transform = self.page.text, self.report.shown, self.report.case.transform
        if not self.report.steps:
            yield text("None: the images are where their files put them.")
        for number, step in enumerate(self.report.steps, 1):
            facts = [f"{step.seconds:.1f} s"] * bool(step.seconds) + [f"RegViewer {step.version}"] * bool(
                step.version
            )
            yield text(f"{number}. {shown(step.label)}" + f" ({', '.join(facts)})" * bool(facts))
            for line in _settings(step.settings, self.report.anonymous):
                yield text(shortened(shown(line), 2000), "note")
            if step.curve:
                yield [text("The cost at each iteration:", "note"), convergence(self.page, step.curve)]
        if isinstance(transform, Linear):
            rows = [
                [axis, *(f"{each:.5f}" for each in row)]
                for axis, row in zip("xyz", transform.matrix, strict=False)
            ]
            header = ["Fixed to moving, LPS mm", "x", "y", "z", "shift"]
            yield [Spacer(0, 4), self.page.table([header, *rows], [2, 1, 1, 1, 1])]
        versions = ", ".join(f"{name} {version}" for name, version in software_versions().items())
        yield text(f"This report was made with {versions}.", "note")

    def landmarks(self) -> Parts:
        measured, limit = self.measured, self.report.tolerances.tre_max_mm
        errors = zip(measured.after.errors_mm, measured.before.errors_mm, measured.target_names, strict=True)
        worst_first = sorted(errors, reverse=True)
        rows = [
            [self.report.shown(name), f"{before:.2f}", f"{after:.2f}", "✗ outside" * (after > limit)]
            for after, before, name in worst_first
        ]
        outside = range(sum(after > limit for after, _, _ in worst_first))
        rows = rows[: max(LANDMARKS, len(outside))]
        if len(rows) < len(worst_first):
            yield self.page.text(f"The worst {len(rows)} of {len(worst_first)}.", "note")
        if rows:
            yield self.page.table([["Landmark", "Before, mm", "After, mm", ""], *rows], [2, 1, 1, 1], outside)

    def labels(self) -> Parts:
        keys = "dice", "surface_mean_mm", "surface_95_mm"
        rows = [
            [
                self.report.shown(both[0].name),
                *(" → ".join(figure(getattr(each, key)) for each in both) for key in keys),
            ]
            for both in zip(self.measured.before.overlaps, self.measured.after.overlaps, strict=True)
        ]
        if rows:
            header = ["Before → after", "Dice", "Mean surface, mm", "95% surface, mm"]
            yield self.page.table([header, *rows], [1.6, 1, 1, 1])

    @property
    def _images(self) -> tuple[Image, Image]:
        return self.report.case.fixed, self.report.case.moving

    @cached_property
    def _painter(self) -> Painter:
        return Painter(*self._images)


def _settings(settings: Mapping[str, Any], anonymous: bool) -> Iterator[str]:
    """One line for the step, and one for each stage of a run. A file's name may be the patient's."""
    hidden = "stages", "version", "description", *(("file", "initial") if anonymous else ())
    if own := {key: value for key, value in settings.items() if key not in hidden and value is not None}:
        yield _spelled(own)
    stages = settings.get("stages")
    for number, stage in enumerate(stages if isinstance(stages, list | tuple) else (), 1):
        yield f"Stage {number}: {_spelled(stage)}"


def _spelled(value: Any) -> str:
    if not isinstance(value, Mapping):
        return f"{value:.4g}" if isinstance(value, float) else str(value)
    methods_first = sorted(value, key=lambda key: not isinstance(value[key], Mapping))
    rest = ", ".join(f"{key} = {_spelled(value[key])}" for key in methods_first if key != "name")
    return f"{value['name']}{f' ({rest})' * bool(rest)}" if "name" in value else rest
