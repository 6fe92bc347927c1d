"""`regviewer register`: one run, into a result folder."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from regviewer.cli.console import print_warnings, run_progress
from regviewer.errors import RegViewerError
from regviewer.registration.interpolations import SAMPLERS
from regviewer.registration.plan import ROLES
from regviewer.registration.presets import preset_names
from regviewer.version import __version__


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "fixed",
        type=Path,
        metavar="FIXED",
        help="the image that stays: a file, a DICOM folder, or a file of a series",
    )
    add("moving", type=Path, metavar="MOVING", help="the image that is aligned to it")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the result")
    add(
        "--preset",
        default="rigid",
        metavar="P",
        help=f"a TOML file, or {', '.join(preset_names())} (default: rigid)",
    )
    for role, table in ROLES.items():
        add(f"--{role}", metavar=role[0].upper(), help=", ".join(table.names))
    add("--interpolation", metavar="I", help=f"how the run reads between voxels: {', '.join(SAMPLERS)}")
    add("--initial", type=Path, metavar="FILE", help="a transform, in any format, to start from")
    add(
        "--landmarks",
        type=Path,
        nargs=2,
        metavar=("FIXED", "MOVING"),
        help="matching points, which are fitted first",
    )
    for role in "fixed", "moving":
        add(f"--{role}-mask", type=Path, metavar="F", help=f"only {role} voxels where this is not zero count")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting; 'regviewer methods' lists them",
    )
    add("--seed", type=int, default=0, metavar="N", help="for the random choices (default: 0)")
    add("--threads", type=int, metavar="N", help="use at most this many (default: one for each core)")
    add("--report", action="store_true", help="also write DIR/report.pdf")
    add("--anonymous", action="store_true", help="leave the patient's identity out of that report")


def run(arguments: Namespace) -> None:
    from regviewer.files import results
    from regviewer.files.dispatch import load
    from regviewer.files.landmarks import read_pairs, read_point_pairs
    from regviewer.files.transforms import load_transform, transform_file
    from regviewer.parallel import set_threads
    from regviewer.registration.run import register

    settings = dict(map(parse_setting, arguments.set))
    if arguments.anonymous and not arguments.report:
        raise RegViewerError("--anonymous needs --report")
    if arguments.threads is not None:
        if arguments.threads < 1:
            raise RegViewerError(f"--threads must be 1 or more, not {arguments.threads}")
        set_threads(arguments.threads)
    start = arguments.initial and transform_file(arguments.initial)
    paths = arguments.fixed, arguments.moving, arguments.fixed_mask, arguments.moving_mask
    results.check_result_folder(arguments.output, [*paths, start])
    fixed, moving = load(arguments.fixed), load(arguments.moving)
    fixed_mask, moving_mask = (load(path) if path else None for path in paths[2:])
    landmarks = None
    if arguments.landmarks:
        landmarks = read_point_pairs(arguments.landmarks[0], arguments.landmarks[1], fixed.grid, moving.grid)
    initial = load_transform(start, fixed=fixed, moving=moving) if start else None

    with run_progress() as on_progress:
        result = register(
            fixed,
            moving,
            arguments.preset,
            model=arguments.model,
            measure=arguments.measure,
            optimizer=arguments.optimizer,
            interpolation=arguments.interpolation,
            settings=settings,
            initial=initial,
            landmarks=landmarks,
            fixed_mask=fixed_mask,
            moving_mask=moving_mask,
            seed=arguments.seed,
            on_progress=on_progress,
        )
    inputs = {
        "preset": arguments.preset,
        "initial": start and start.resolve(),
        "landmarks": arguments.landmarks and [path.resolve() for path in arguments.landmarks],
        "seed": arguments.seed,
    }
    record = results.write_result(
        arguments.output, fixed, moving, result, fixed_mask=fixed_mask, moving_mask=moving_mask, inputs=inputs
    )
    written = [record["transform"], results.IMAGE_NAME, results.RECORD_NAME]
    if arguments.report:
        from regviewer.files.report.content import Report, StepTaken
        from regviewer.files.report.writer import write_report
        from regviewer.quality.numbers import Case

        points = arguments.landmarks
        pairs = read_pairs(points[0], points[1], fixed.grid, moving.grid) if points else ()
        case = Case(fixed, moving, result.transform, pairs, fixed_mask=fixed_mask, moving_mask=moving_mask)
        used = {"initial": start, "seed": arguments.seed, **record["plan"]}
        step = StepTaken("Registration", used, result.curve, result.seconds, __version__)
        write_report(
            Report(case, [step], anonymous=arguments.anonymous), arguments.output / results.REPORT_NAME
        )
        written.append(results.REPORT_NAME)
    print(f"Registered in {result.seconds:.1f} s. Wrote {', '.join(written)} to {arguments.output}")
    for role, image in ("fixed", fixed), ("moving", moving):
        print_warnings(image.info.notes, f"note on the {role} image")
    print_warnings(record["warnings"])


def parse_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise RegViewerError(f"--set takes KEY=VALUE, not {text!r}")
    return key, value
