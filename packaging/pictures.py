"""Remake the manual's screenshots, by following the tutorial on the phantom."""

import os
import sys
import tempfile
from pathlib import Path

from PIL import Image
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from regviewer.gui.window import MainWindow
from regviewer.images.anatomy import LESION_CENTRE
from regviewer.images.phantom import phantom_pair
from regviewer.paths import DOCS


def follow_tutorial(window, folder):
    workspace = window.workspace

    def settle():
        QTest.qWait(400)
        while workspace.tasks.running:
            QTest.qWait(100)
        QTest.qWait(400)
        if errors := [text for level, text in workspace.messages if level == "error"]:
            sys.exit("\n".join(errors))

    def choose(*items):
        for item in items:
            window.commands.find(item).trigger()
            settle()

    def shoot(name):
        picture = Image.fromqimage(window.grab().toImage()).convert("RGB")
        picture.quantize(256, dither=Image.Dither.NONE, kmeans=1).save(folder / f"{name}.png", optimize=True)

    workspace.load_images(*phantom_pair())
    settle()
    workspace.set_crosshair(LESION_CENTRE)
    choose("Go to Align", "Colour")
    shoot("before")
    workspace.set_display(grid=True)
    choose("Register: deformable")
    workspace.message("")  # the time taken, which differs from desk to desk
    shoot("window")
    workspace.set_display(grid=False)
    choose("Go to Check", "Misalignment map")
    shoot("check")
    choose("Misalignment map", "Checker", "Go to Export")
    shoot("export")


def main():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"  # the same size and scale on every desk
    application = QApplication([])
    (folder := DOCS / "pictures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as home:
        window = MainWindow(Path(home))
        window.show()
        try:
            follow_tutorial(window, folder)
        finally:
            window.discard_guards.clear()
            window.close()
    application.quit()


if __name__ == "__main__":
    main()
