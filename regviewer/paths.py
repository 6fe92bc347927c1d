"""Where the files that ship with the program are."""

from pathlib import Path


def _shipped(name: str) -> Path:
    """A wheel holds the folder inside the package, a checkout beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


RESOURCES = _shipped("resources")
DOCS = _shipped("docs")
