"""What motion correction writes: the corrected series, and the six parameters as a table and a plot."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from regviewer.cohorts.motion import PARAMETERS, Motion
from regviewer.errors import CancelToken
from regviewer.files.atomic import atomic_path
from regviewer.files.dispatch import save
from regviewer.files.outputs import check_output, files_of
from regviewer.files.tables import write_rows
from regviewer.images.image import Image

SERIES_NAME, TABLE_NAME, PLOT_NAME = "corrected.nii.gz", "motion.csv", "motion.svg"
PLOTS = "Shift (mm)", "Turn (degrees)"
AXES = "x, left", "y, posterior", "z, superior"
COLOURS = "#56b4e9", "#e69f00", "#009e73"  # Okabe and Ito's, and dashed apart too
DASHES = (), (6, 3), (2, 2)


def check_motion_folder(folder: Path, series: Image) -> None:
    for name in SERIES_NAME, TABLE_NAME, PLOT_NAME:
        check_output(folder / name, files_of(series))


def write_motion(folder: Path, motion: Motion, cancel: CancelToken | None = None) -> None:
    check_motion_folder(folder, motion.frames[0])
    save(motion.corrected(cancel=cancel), folder / SERIES_NAME)
    write_parameters(folder, motion)


def write_parameters(folder: Path, motion: Motion) -> None:
    from reportlab.graphics import renderSVG
    from reportlab.graphics.shapes import Drawing, Rect
    from reportlab.lib.colors import white

    parameters = motion.parameters.round(4) + 0.0
    rows = [
        [frame, *(f"{value:.4f}" if np.isfinite(value) else "" for value in values)]
        for frame, values in enumerate(parameters)
    ]
    write_rows(folder / TABLE_NAME, [["frame", *PARAMETERS], *rows])
    drawing = Drawing(720, 440)
    drawing.add(Rect(0, 0, 720, 440, fillColor=white, strokeColor=None))
    for title, values, bottom in zip(PLOTS, np.hsplit(parameters, 2), (255, 45), strict=True):
        _add_plot(drawing, title, values, bottom)
    with atomic_path(folder / PLOT_NAME) as temporary:
        temporary.write_text(renderSVG.drawToString(drawing), "utf-8")


def plot_reach(values: np.ndarray) -> float:
    """Half a plot's height. It has a floor, so that a still series looks still."""
    return max(0.1, 1.1 * float(np.nanmax(np.abs(values))))


def _add_plot(drawing: Any, title: str, values: np.ndarray, bottom: int) -> None:
    from reportlab.graphics.charts.lineplots import LinePlot
    from reportlab.graphics.shapes import Line, String
    from reportlab.lib.colors import HexColor

    frames = np.flatnonzero(np.isfinite(values[:, 0])).tolist()
    reach = plot_reach(values)
    plot = LinePlot()
    plot.x, plot.y, plot.width, plot.height = 55, bottom, 645, 155
    plot.data = [list(zip(frames, column[frames].tolist(), strict=True)) for column in values.T]
    across, up = plot.xValueAxis, plot.yValueAxis
    across.valueMin, across.valueMax, across.labelTextFormat = 0, max(1, len(values) - 1), "%d"
    across.valueStep = max(1, round(len(values) / 10))
    up.valueMin, up.valueMax, up.labelTextFormat = -reach, reach, "%.3g"
    up.visibleGrid, up.gridStrokeColor = True, HexColor("#dddddd")
    across.labels.fontName = up.labels.fontName = "Helvetica"
    top = bottom + plot.height + 10
    for axis, (name, colour, dashes) in enumerate(zip(AXES, COLOURS, DASHES, strict=True)):
        pen = {"strokeColor": HexColor(colour), "strokeWidth": 1.6, "strokeDashArray": dashes or None}
        for key, value in pen.items():
            setattr(plot.lines[axis], key, value)
        drawing.add(Line(380 + 110 * axis, top + 3, 404 + 110 * axis, top + 3, **pen))
        drawing.add(String(410 + 110 * axis, top, name, fontName="Helvetica"))
    drawing.add(plot)
    drawing.add(String(plot.x, top, title, fontName="Helvetica", fontSize=12))
    drawing.add(String(700, bottom - 28, "frame", fontName="Helvetica", textAnchor="end"))
