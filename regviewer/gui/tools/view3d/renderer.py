"""VTK in a process of its own.

Without OpenGL, or with a faulty driver, VTK ends its process rather than raise an error, and without a
graphics card a frame can take a second. Neither may touch the window, which holds the user's work.
"""

from __future__ import annotations

import multiprocessing
import signal
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from regviewer.gui.tools.view3d.frame import Frame

NO_OPENGL = (
    "The 3D view needs OpenGL 3.2, which could not be started on this computer. Everything else works."
)
LOST = "The graphics driver failed while drawing the 3D view. Your work is not affected."


class Renderer:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=serve, args=(theirs,), name="regviewer-3d", daemon=True)
        self._process.start()
        theirs.close()
        self._has_drawn = False

    def draw(self, frame: Frame, cancel: CancelToken) -> np.ndarray:
        """RGB pixels of shape (height, width, 3). It waits for them, so keep it off the GUI thread."""
        try:
            self._pipe.send(frame)
            while not self._pipe.poll(0.05):
                raise_if_cancelled(cancel)
            pixels = self._pipe.recv()
        except (EOFError, OSError):
            raise RegViewerError(LOST if self._has_drawn else NO_OPENGL) from None
        self._has_drawn = True
        return pixels

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C in a terminal is the window's to answer
    with suppress(EOFError, OSError, ImportError, RegViewerError):  # the window sees the pipe close
        from regviewer.gui.tools.view3d.scene import Scene

        scene = Scene()
        while True:
            pipe.send(scene.draw(pipe.recv()))
