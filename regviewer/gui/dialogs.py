"""Questions that need an answer before anything else happens. Tests replace `_choose` and `ask`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtCore import QSettings, Qt
from PyQt6.QtWidgets import QFileDialog, QMessageBox, QWidget

ANY_FILE = "All files (*)"


class Dialogs:
    """File dialogs start in the last folder used, and return None if the user cancels."""

    def __init__(self, parent: QWidget, settings: QSettings) -> None:
        self._parent, self._settings = parent, settings

    @property
    def last_folder(self) -> Path:
        return Path(str(self._settings.value("last_folder", str(Path.home()))))

    def open_file(self, title: str, filters: str = ANY_FILE) -> Path | None:
        """`filters` as in Qt: "Tables (*.csv);;All files (*)"."""
        return next(iter(self._paths(title, QFileDialog.FileMode.ExistingFile, filters)), None)

    def open_files(self, title: str, filters: str = ANY_FILE) -> list[Path]:
        return self._paths(title, QFileDialog.FileMode.ExistingFiles, filters)

    def save_file(self, title: str, name: str, filters: str = ANY_FILE) -> Path | None:
        """`name` is proposed. A name typed without a suffix gets that of the chosen filter."""
        return next(iter(self._paths(title, QFileDialog.FileMode.AnyFile, filters, name)), None)

    def folder(self, title: str) -> Path | None:
        return next(iter(self._paths(title, QFileDialog.FileMode.Directory, "")), None)

    def ask(self, question: str, choices: Sequence[str]) -> str:
        """The choice taken. The first is the default, and the last is what Esc means."""
        box = QMessageBox(QMessageBox.Icon.NoIcon, "RegViewer", question, parent=self._parent)
        box.setTextFormat(Qt.TextFormat.PlainText)
        buttons = [box.addButton(choice, QMessageBox.ButtonRole.ActionRole) for choice in choices]
        box.setDefaultButton(buttons[0])
        box.setEscapeButton(buttons[-1])
        box.exec()
        taken = [choice for choice, each in zip(choices, buttons, strict=True) if each is box.clickedButton()]
        box.deleteLater()
        return taken[0] if taken else choices[-1]

    def _paths(self, title: str, mode: QFileDialog.FileMode, filters: str, name: str = "") -> list[Path]:
        paths = self._choose(title, mode, filters, name)
        if paths:
            self._settings.setValue("last_folder", str(paths[0].parent))
        return paths

    def _choose(self, title: str, mode: QFileDialog.FileMode, filters: str, name: str) -> list[Path]:
        dialog = QFileDialog(self._parent, title, str(self.last_folder), filters)
        dialog.setFileMode(mode)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly, mode == QFileDialog.FileMode.Directory)
        if mode == QFileDialog.FileMode.AnyFile:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.selectFile(name)
            dialog.setDefaultSuffix(name.partition(".")[2])
            dialog.filterSelected.connect(
                lambda chosen: dialog.setDefaultSuffix(chosen.partition("*.")[2].rstrip(")").split(" ")[0])
            )
        paths = [Path(each) for each in dialog.selectedFiles()] if dialog.exec() else []
        dialog.deleteLater()
        return paths
