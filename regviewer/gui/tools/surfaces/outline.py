"""Where a surface cuts the slices."""

from __future__ import annotations

import numpy as np
from PyQt6.QtGui import QImage, QPainter

from regviewer.gui import theme
from regviewer.gui.views.layers import Layer, Legend
from regviewer.gui.views.pixels import as_picture, colour_table, coloured, isolines
from regviewer.gui.views.view import View
from regviewer.images.image import Image
from regviewer.registration.solids import Solid
from regviewer.session.state import Role

COLOURS = {"fixed": theme.GOOD, "moving": theme.WARNING}  # not those of the images, under them


class Outline(Layer):
    order = 35

    def __init__(self, solid: Solid, role: Role) -> None:
        depth = solid.filled()
        # Within ±½, so that zero is the only whole number for `isolines` to find.
        self._depth = Image(depth / np.float32(2.1 * np.abs(depth).max() + 1e-30), solid.grid)
        self._role = role
        self.legend = Legend(f"{role.capitalize()} surface", swatches=[(COLOURS[role], "")])

    def paint(self, painter: QPainter, view: View) -> None:
        if view.space in ("fixed", self._role):
            needs = [self._role == "moving" and view.transform]
            view.draw(painter, view.cached(self, needs, lambda: self._picture(view)))

    def _picture(self, view: View) -> QImage:
        depth = view.sample(self._depth, self._role).astype(np.float64)
        cover, ink = isolines(depth[..., None], 1.5 * view.devicePixelRatioF()), COLOURS[self._role]
        return as_picture(coloured(cover, 0, 1, colour_table((f"#00{ink[1:]}", ink))))
