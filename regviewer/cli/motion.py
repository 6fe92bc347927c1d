"""`regviewer motion`: correct the motion in a time series."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from regviewer.cli.console import print_warnings
from regviewer.cli.jobs import add_worker_arguments, job_progress, workers_of


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a 4D image, or a DICOM time series")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the result")
    add("--reference", type=int, default=0, metavar="N", help="the frame that stays, from 0 (default: 0)")
    add("--series", metavar="S", help="which series, where INPUT holds several")
    add_worker_arguments(parser)


def run(arguments: Namespace) -> None:
    from regviewer.cohorts import motion_files as files
    from regviewer.cohorts.motion import estimate_motion, load_series

    workers, frames = workers_of(arguments), load_series(arguments.input, arguments.series)
    files.check_motion_folder(arguments.output, frames[0])
    with job_progress("frame", [str(number) for number in range(len(frames))], logged=False) as on_progress:
        motion = estimate_motion(frames, arguments.reference, workers=workers, on_progress=on_progress)
    files.write_motion(arguments.output, motion)
    print(
        f"{motion.summary} Wrote {files.SERIES_NAME}, {files.TABLE_NAME}, {files.PLOT_NAME} to {arguments.output}"
    )
    print_warnings(frames[0].info.notes, "note on the series")
    print_warnings(motion.warnings)
