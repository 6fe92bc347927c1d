"""The ways to show two images in one view."""

from __future__ import annotations

import numpy as np
from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QRegion

from regviewer.gui import theme
from regviewer.gui.views.layers import Legend
from regviewer.gui.views.pixels import as_picture, colour_table, coloured, ridges
from regviewer.gui.views.reslice import value_at
from regviewer.gui.views.view import View
from regviewer.images.image import LUMINANCE, Image
from regviewer.session.state import ROLES, Role

TINTS = {"fixed": "Blue", "moving": "Orange"}
DIFFERENCE_SD = 2.0  # the end of the difference's colour bar
SPYGLASS = 0.22  # its radius, as a share of the view's shorter side
EDGE_STRENGTHS = 0.05, 0.14  # shares of the window at which an edge begins to show, and is solid
MATCHED_POINTS = 3000


def sole_image(view: View) -> Role | None:
    """The image that this view shows alone, if it does."""
    session, display = view.workspace.session, view.workspace.display
    if display.side_by_side:
        return view.space
    if not session.has_pair:
        return "fixed" if session.fixed else "moving"
    if display.mode == "flicker":
        return view.workspace.window.area.flickered
    return next((role for role in ROLES if role == display.mode), None)


def paint_images(painter: QPainter, view: View) -> None:
    display = view.workspace.display
    if role := sole_image(view):
        if display.mode == "flicker" and view.workspace.session.has_pair and not display.side_by_side:
            _picture(view, "moving" if role == "fixed" else "fixed")  # stays cached for its turn
        view.draw(painter, _picture(view, role))
    elif display.mode == "difference":
        needs = [view.transform, display.fixed, display.moving]
        view.draw(painter, view.cached("difference", needs, lambda: _difference(view)))
    elif display.mode == "colour":
        view.draw(painter, _picture(view, "fixed", tinted=True))
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Plus)
        view.draw(painter, _picture(view, "moving", tinted=True))
    else:
        view.draw(painter, _picture(view, "fixed"))
        if display.mode == "blend":
            painter.setOpacity(display.opacity)
            view.draw(painter, _picture(view, "moving"))
        elif display.mode == "edges":
            edges = view.cached("edges", [view.transform, display.moving], lambda: _edges(view))
            painter.fillRect(view.rect(), QColor(0, 0, 0, 70))  # so that they stand out on bright tissue
            view.draw(painter, edges)
        else:
            _paint_cut(painter, view)


def _values(view: View, role: Role) -> np.ndarray:
    image = view.workspace.session.image(role)
    assert image
    interpolation = "nearest" if image.info.labels else "linear"
    needs = [image, role == "moving" and view.transform]
    return view.cached(role, needs, lambda: view.sample(image, role, interpolation))


def _grey(values: np.ndarray) -> np.ndarray:
    return values @ LUMINANCE if values.ndim == 3 else values


def _picture(view: View, role: Role, tinted: bool = False) -> QImage:
    look, values = view.workspace.display.look(role), _values(view, role)

    def build() -> QImage:
        table = colour_table(TINTS[role] if tinted else look.colours)
        return as_picture(coloured(_grey(values) if tinted else values, look.low, look.high, table))

    return view.cached((role, "picture"), [look, tinted, role == "moving" and view.transform], build)


def _paint_cut(painter: QPainter, view: View) -> None:
    """The moving image inside tiles, a circle or one side of a line."""
    display, outline = view.workspace.display, QPainterPath()
    at = view.to_screen(view.crosshair) if view.pointer is None else view.pointer
    if display.mode == "checker":
        tile, tiles = display.tile, QRegion()
        for row, y in enumerate(range(0, view.height(), tile)):
            for x in range(tile * (1 - row % 2), view.width(), 2 * tile):
                tiles += QRegion(x, y, tile, tile)
        painter.setClipRegion(tiles)
    else:
        if display.mode == "spyglass":
            radius = SPYGLASS * min(view.width(), view.height())
            outline.addEllipse(at, radius, radius)
        else:
            outline.addRect(QRectF(QPointF(at.x(), -2), QPointF(view.width() + 2, view.height() + 2)))
        painter.setClipPath(outline)
        painter.fillRect(view.rect(), QColor(theme.CANVAS))  # no fixed image where the moving one ends
    view.draw(painter, _picture(view, "moving"))
    painter.setClipping(False)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.strokePath(outline, QPen(QColor(theme.MOVING), 1.2))


def _edges(view: View) -> QImage:
    look, image = view.workspace.display.moving, view.workspace.session.pair[1]
    shown = np.clip((_grey(_values(view, "moving")) - look.low) / look.width, 0, 1)
    reach = max(1.5, image.grid.finest_mm / view.mm_per_pixel) * view.devicePixelRatioF()
    table = colour_table(("#00" + theme.MOVING[1:], theme.MOVING))
    return as_picture(coloured(ridges(shown, round(min(reach, 24))), *EDGE_STRENGTHS, table))


def _difference(view: View) -> QImage:
    """Each image in standard deviations from its mean over their overlap, whatever its scanner's scale."""
    workspace, display = view.workspace, view.workspace.display
    fixed, moving = workspace.session.pair
    points = fixed.grid.to_world(
        np.random.default_rng(0).uniform(0, np.array(fixed.grid.shape) - 1, (MATCHED_POINTS, 3))
    )
    samples = np.array([_sampled(fixed, points), _sampled(moving, view.transform.map(points))])
    scores = []
    for role, sample in zip(ROLES, samples[:, np.isfinite(samples).all(axis=0)], strict=True):
        look = display.look(role)
        sample = np.clip(sample if sample.size else [look.low, look.high], look.low, look.high)
        values = np.clip(_grey(_values(view, role)), look.low, look.high)
        scores.append((values - float(sample.mean())) / float(sample.std() or look.width))
    table = colour_table("Difference")
    return as_picture(coloured(scores[0] - scores[1], -DIFFERENCE_SD, DIFFERENCE_SD, table))


def _sampled(image: Image, points: np.ndarray) -> np.ndarray:
    values = value_at(image, points)
    return values @ LUMINANCE if image.is_colour else values[:, 0]


def image_legends(view: View) -> list[Legend]:
    """What the colours of `paint_images` mean."""
    session, display = view.workspace.session, view.workspace.display
    fused = not sole_image(view)
    if fused and display.mode == "difference":
        return [Legend("Fixed − moving", "SD", -DIFFERENCE_SD, DIFFERENCE_SD, "Difference")]
    legends = []
    for role in ROLES:
        image, look = session.image(role), display.look(role)
        if fused and display.mode == "edges" and role == "moving":
            legends.append(Legend("", swatches=[(theme.MOVING, "Edges of the moving image")]))
        elif image:
            colours = TINTS[role] if fused and display.mode == "colour" else look.colours
            legends.append(Legend(role.capitalize(), image.info.units, look.low, look.high, colours))
    if fused and display.mode == "colour":
        legends.append(Legend("", swatches=[("#c8c8c8", "Both")]))
    return legends


def value_text(image: Image, point: np.ndarray) -> str:
    values = value_at(image, point)
    if np.isnan(values).any():
        return "–"
    if named := image.info.labels.get(int(values[0]) if np.isfinite(values[0]) else -1):
        return named.name
    return f"{', '.join(f'{value:.5g}' for value in values)} {image.info.units}".strip()
