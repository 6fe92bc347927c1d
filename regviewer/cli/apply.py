"""`regviewer apply`: an image, labels or points through a transform."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from regviewer.cli.console import print_warnings
from regviewer.files import exchange
from regviewer.files.catalogue import find
from regviewer.files.dispatch import load
from regviewer.files.landmarks import is_point_file, read_points, write_points
from regviewer.files.outputs import check_output
from regviewer.files.results import RECORD_NAME, RecordedImage, recorded_images
from regviewer.files.source import Plane
from regviewer.files.transforms import FIELD_NAME, LINEAR_NAME, load_transform, transform_file
from regviewer.images.grid import Grid
from regviewer.images.image import Image


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "A transform maps fixed points to moving points. So, as in ITK, it carries an image from the moving "
        "side to the fixed, and points from the fixed side to the moving. --inverse turns both round."
    )
    add = parser.add_argument
    add("transform", type=Path, metavar="TRANSFORM", help="a result folder, or a transform in any format")
    add("input", type=Path, metavar="INPUT", help="an image, labels, contours, a dose or a point file")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUTPUT",
        help="its ending picks the format; a folder is a DICOM series, and .dcm is labels, contours or a dose",
    )
    add(
        "--onto",
        type=Path,
        metavar="IMAGE",
        help="whose grid the output gets (default: the result's, or the field's)",
    )
    add("--labels", action="store_true", help="the values are labels, and must not be blended")
    add("--inverse", action="store_true", help="go the other way")


def run(arguments: Namespace) -> None:
    path = transform_file(arguments.transform)
    check_output(arguments.output, [path, arguments.input, arguments.onto])
    in_result = path.name in (LINEAR_NAME, FIELD_NAME) and path.with_name(RECORD_NAME).is_file()
    recorded = recorded_images(path.parent) if in_result else None
    onto = load(arguments.onto) if arguments.onto else None
    (_points if is_point_file(arguments.input) else _image)(arguments, path, recorded, onto)


def _points(
    arguments: Namespace, path: Path, recorded: tuple[RecordedImage, RecordedImage] | None, onto: Image | None
) -> None:
    start, end = ("moving", "fixed") if arguments.inverse else ("fixed", "moving")
    transform = load_transform(path, **{end: onto})
    grid = recorded[arguments.inverse].grid if recorded else None if arguments.inverse else transform.domain
    positions, names = read_points(arguments.input, grid, start)
    moved = (transform.inverse() if arguments.inverse else transform).map(positions)
    write_points(arguments.output, moved, names, planar=isinstance(grid, Plane))
    print(f"Carried {len(moved)} points from the {start} side to the {end} side: {arguments.output}")


def _image(
    arguments: Namespace, path: Path, recorded: tuple[RecordedImage, RecordedImage] | None, onto: Image | None
) -> None:
    start, end = ("fixed", "moving") if arguments.inverse else ("moving", "fixed")
    source = find(arguments.input)
    transform = load_transform(path, **{start: source, end: onto})
    if arguments.inverse:
        transform = transform.inverse()
    target: Image | Grid | None = onto or (None if arguments.inverse else transform.domain)
    if recorded:
        here, there = recorded if arguments.inverse else recorded[::-1]
        exchange.check_side(source.info, here.frame_of_reference, there.frame_of_reference)
        if onto:
            exchange.check_side(onto.info, there.frame_of_reference, here.frame_of_reference)
        else:
            target = there.load() if exchange.is_dicom_name(arguments.output) else there.grid
    exchange.carry(source, transform, target, arguments.output, labels=arguments.labels)
    print(f"Carried the image from the {start} side to the {end} side: {arguments.output}")
    print_warnings(source.info.notes, "note")
