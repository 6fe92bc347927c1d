"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from regviewer.errors import RegViewerError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path of the same name, and move it to `path` if the block succeeds.

    Missing folders are made. An OSError becomes a RegViewerError that names `path`.
    """
    target = Path(path)
    scratch = None
    try:
        if target.is_dir():
            raise RegViewerError(f"{target}: cannot be written, because it is a folder")
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        # Beside the target, since a rename is atomic only within one file system.
        scratch = Path(tempfile.mkdtemp(prefix=".regviewer-", dir=target.parent))
        yield scratch / target.name
        (scratch / target.name).replace(target)
    except OSError as error:
        raise RegViewerError(
            f"{target}: cannot be written: {(error.strerror or str(error)).lower()}"
        ) from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
