"""`regviewer evaluate`: the numbers and warnings of any alignment, and its report."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from regviewer.cli.console import print_warnings
from regviewer.errors import RegViewerError
from regviewer.files.report.content import Report, StepTaken
from regviewer.quality.acceptance import VERDICTS, Tolerances
from regviewer.quality.numbers import Case, Numbers, conclusion, measure_numbers
from regviewer.quality.wording import figure
from regviewer.settings import configured, values_of

VERDICT_WORDS = dict(zip(("accepted", "reservations", "rejected"), VERDICTS, strict=True))


def add_arguments(parser: ArgumentParser) -> None:
    add, both = parser.add_argument, ("FIXED", "MOVING")
    add("fixed", type=Path, metavar="FIXED", help="the image that stays")
    add("moving", type=Path, metavar="MOVING", help="the other image, as it was before it was aligned")
    add("transform", type=Path, metavar="TRANSFORM", help="a transform in any format, or a result folder")
    add("--landmarks", type=Path, nargs=2, metavar=both, help="matching points, for TRE")
    add("--labels", type=Path, nargs=2, metavar=both, help="label maps, for Dice and surface distances")
    defaults = ", ".join(f"{key}={value:g}" for key, value in values_of(Tolerances()).items())
    add("--tolerance", action="append", default=[], metavar="KEY=VALUE", help=f"by default {defaults}")
    add("--json", action="store_true", help="print every figure as JSON")
    add("--report", type=Path, metavar="FILE", help="also write a PDF report")
    add = parser.add_argument_group("for the report").add_argument
    add("--reviewer", default="", metavar="NAME", help="who judged the alignment")
    add("--verdict", type=str.lower, choices=VERDICT_WORDS, help="their verdict")
    add("--comment", default="", metavar="TEXT", help="their comment")
    add("--anonymous", action="store_true", help="leave out the patient's identity")


def run(arguments: Namespace) -> None:
    from regviewer.files.outputs import check_output
    from regviewer.files.transforms import transform_file

    tolerances = configured(Tolerances(), dict(each.partition("=")[::2] for each in arguments.tolerance))
    review = {key: getattr(arguments, key) for key in ("reviewer", "comment", "anonymous")}
    review["verdict"] = VERDICT_WORDS.get(arguments.verdict, "")
    if any(review.values()) and not arguments.report:
        raise RegViewerError("--reviewer, --verdict, --comment and --anonymous need --report")
    if review["verdict"] and not review["reviewer"].strip():
        raise RegViewerError("a verdict needs the reviewer's name: add --reviewer")
    case = _read_case(arguments)
    if arguments.report:
        from regviewer.files.report.writer import check_report_path, write_report

        check_output(arguments.report, [transform_file(arguments.transform), *(arguments.landmarks or ())])
        check_report_path(arguments.report, case)
    numbers = measure_numbers(case)
    if arguments.report:
        write_report(
            Report(case, [_step(arguments.transform)], tolerances, **review), arguments.report, numbers
        )
    if arguments.json:
        print(json.dumps(numbers.as_record(tolerances), indent=2))
    else:
        _print_table(numbers, tolerances)
        print_warnings(numbers.assessment.warnings)


def _read_case(arguments: Namespace) -> Case:
    from regviewer.files.dispatch import load
    from regviewer.files.landmarks import read_pairs
    from regviewer.files.transforms import load_transform

    fixed, moving = load(arguments.fixed), load(arguments.moving)
    transform = load_transform(arguments.transform, fixed=fixed, moving=moving)
    points = arguments.landmarks
    pairs = read_pairs(points[0], points[1], fixed.grid, moving.grid) if points else ()
    case = Case(fixed, moving, transform, pairs, *map(load, arguments.labels or ()))
    if points and not case.targets:
        raise RegViewerError(f"{points[0]}: no pair is both placed and in use")
    return case


def _step(path: Path) -> StepTaken:
    """The run that a result folder records; of any other transform, only its file is known."""
    from regviewer.files.results import RECORD_NAME

    try:
        record = json.loads((path / RECORD_NAME).read_bytes())
        settings = {"file": str(path), **record["plan"]}
        return StepTaken(
            "Registration", settings, (), float(record["seconds"]), record["versions"]["regviewer"]
        )
    except (OSError, ValueError, LookupError, TypeError):
        return StepTaken("Transform read from a file", {"file": str(path)})


def _print_table(numbers: Numbers, tolerances: Tolerances) -> None:
    rows = numbers.rows(tolerances)
    print(f"{'':27}{'before':>10}{'after':>10}  tolerance")
    for row in rows:
        limit = "" if row.limit is None else f"{row.limit:g}{'  OUTSIDE' * (row.within is False)}"
        print(
            f"{row.name:27}{figure(row.before, row.key):>10}{figure(row.after, row.key):>10}  {limit}".rstrip()
        )
    if numbers.after.overlaps:
        print(f"\n{'':27}{'Dice':>10}{'mean mm':>10}{'95% mm':>10}")
    for each in numbers.after.overlaps:
        name = "".join(letter if letter.isprintable() else " " for letter in each.name)
        values = each.dice, each.surface_mean_mm, each.surface_95_mm
        print(f"{name:27.26}" + "".join(f"{figure(value):>10}" for value in values))
    print(f"\n{conclusion(rows)}")
