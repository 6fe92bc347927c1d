"""What is in a file or folder."""

from __future__ import annotations

from pathlib import Path

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.formats.table import READERS, module_for
from regviewer.files.source import Source, reading


def find(path: Path, series: str | int | None = None, cancel: CancelToken | None = None) -> Source:
    with reading(path):
        reader = module_for(path, READERS)
        if reader is None:
            raise RegViewerError("not an image in a known format")
        return reader.open_source(path.absolute())
