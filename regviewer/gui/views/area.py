"""The middle of the window: the slice views, the fourth pane and the legends."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtCore import QRectF, Qt, QTimer
from PyQt6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from regviewer.gui.panels.legends import LegendStrip
from regviewer.gui.panels.panes import Panes
from regviewer.gui.views.deformation_grid import DeformationGrid
from regviewer.gui.views.fusion import image_legends
from regviewer.gui.views.layers import ContourLayer
from regviewer.gui.views.navigation import Navigation
from regviewer.gui.views.plane import FACINGS
from regviewer.gui.views.scene import paint_scene
from regviewer.gui.views.view import View
from regviewer.images.grid import Grid
from regviewer.session.state import ROLES, Role

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

FLICKER_MS = 400  # under the three flashes a second that can bring on a seizure


class Area(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.views = {role: [View(workspace, name, role, paint_scene) for name in FACINGS] for role in ROLES}
        self.panes, self.legends = Panes(), LegendStrip()
        self.shown_views: list[View] = []
        self.maximised: QWidget | None = None
        self.flickered: Role = "fixed"
        self._cells: dict[QWidget, tuple[int, int]] = {}
        self._framed: dict[Role, Grid | None] = dict.fromkeys(ROLES)
        self._own_layers: dict[str, object] = {}  # what each was made from
        self._flicker = QTimer(self)
        self._flicker.timeout.connect(self._flick)
        self._grid, layout = QGridLayout(), QVBoxLayout(self)
        self._grid.setSpacing(2)
        layout.setContentsMargins(2, 2, 2, 0)
        layout.setSpacing(0)
        layout.addLayout(self._grid, 1)
        layout.addWidget(self.legends)
        widgets: list[QWidget] = [*self._all_views, self.panes]
        for widget in widgets:
            widget.setParent(self)
            widget.hide()
        for view in self._all_views:
            Navigation(view).maximise_requested.connect(partial(self.maximise, view))
        self.panes.maximise_requested.connect(partial(self.maximise, self.panes))
        for signal in workspace.display_changed, workspace.session_changed:
            signal.connect(self._follow)
        workspace.shown_changed.connect(self.redraw)
        workspace.layers_changed.connect(self._follow_layers)
        workspace.crosshair_changed.connect(self._follow_crosshair)

    @property
    def _all_views(self) -> list[View]:
        return self.views["fixed"] + self.views["moving"]

    @property
    def current_view(self) -> View:
        """The one under the mouse, or else the one with the keyboard."""
        return max(self.shown_views, key=lambda view: (view.underMouse(), view.hasFocus()))

    def take_keyboard(self) -> None:
        if self.shown_views:
            self.current_view.setFocus()

    def redraw(self) -> None:
        for view in self.shown_views:
            view.update()

    def frame_images(self) -> None:
        """After a change of images: fit the views of a new one, with the crosshair on its middle voxel."""
        for role, views in self.views.items():
            image = views[0].image
            grid = image.grid if image else None
            for view in views:
                view.forget()
                if grid is not self._framed[role]:
                    view.fit()
            if grid and grid is not self._framed[role]:
                self._workspace.crosshairs[role] = grid.to_world(np.array(grid.shape) // 2)
            self._framed[role] = grid
        self.maximised = None
        self._arrange()

    def maximise(self, widget: QWidget) -> None:
        """Give one view or the fourth pane all the room, or give it back."""
        self.maximised = None if self.maximised else widget
        self._arrange()

    def _arrange(self) -> None:
        fixed, moving = (
            views[: 1 if views[0].image and views[0].image.grid.is_2d else 3] for views in self.views.values()
        )
        cells: dict[QWidget, tuple[int, int]]
        if not self._workspace.display.side_by_side:
            cells = {widget: divmod(place, 2) for place, widget in enumerate([*fixed, self.panes])}
        elif len(fixed + moving) == 2:
            cells = {fixed[0]: (0, 0), moving[0]: (0, 1)}
        else:
            cells = {
                view: (row, at) for row, views in enumerate((fixed, moving)) for at, view in enumerate(views)
            }
        if self.maximised in cells and self.maximised:
            cells = {self.maximised: (0, 0)}
        else:
            self.maximised = None
        if cells == self._cells:
            return
        for widget in self._cells:
            self._grid.removeWidget(widget)
            widget.setVisible(widget in cells)
        for widget, cell in cells.items():
            self._grid.addWidget(widget, *cell)
            widget.show()
        for index in range(3):
            self._grid.setRowStretch(index, any(row == index for row, _ in cells.values()))
            self._grid.setColumnStretch(index, any(at == index for _, at in cells.values()))
        self._cells, self.shown_views = cells, [widget for widget in cells if isinstance(widget, View)]
        self._grid.activate()

    def _follow(self) -> None:
        workspace = self._workspace
        session, display = workspace.session, workspace.display
        self._arrange()
        if display.mode != "flicker" or not session.has_pair:
            self._flicker.stop()
        elif not self._flicker.isActive():
            self._flicker.start(FLICKER_MS)
        grid = session.pair[0].grid if display.grid and session.has_pair else None
        if self._changed("grid", grid):
            workspace.set_layer("grid", DeformationGrid(grid) if grid else None)
        for role, labels in zip(ROLES, (session.fixed_labels, session.moving_labels), strict=True):
            labels = labels if display.labels else None
            if self._changed(f"{role} labels", labels):
                title = "Fixed labels (solid)" if role == "fixed" else "Moving labels (dashed)"
                workspace.set_layer(f"{role} labels", ContourLayer(labels, role, title) if labels else None)
        self._follow_layers()

    def _changed(self, key: str, source: object) -> bool:
        before, self._own_layers[key] = self._own_layers.get(key), source
        return before is not source

    def _follow_layers(self) -> None:
        workspace, tool = self._workspace, self._workspace.mouse_tool
        layers = [
            *sorted(workspace.layers.values(), key=lambda layer: layer.order),
            *([tool] if tool else []),
        ]
        self.legends.set(
            image_legends(self.views["fixed"][0]) + [each.legend for each in layers if each.legend]
        )
        for view in self._all_views:
            view.setCursor(tool.cursor if tool else Qt.CursorShape.ArrowCursor)
        self.redraw()

    def _follow_crosshair(self) -> None:
        for view in self.shown_views:
            if not QRectF(view.rect()).contains(view.to_screen(view.crosshair)):
                view.centre = view.crosshair
        self.redraw()

    def _flick(self) -> None:
        self.flickered = "moving" if self.flickered == "fixed" else "fixed"
        self.redraw()
