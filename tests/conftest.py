import os
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which the repository does not hold."""
    folder = os.environ.get("REGVIEWER_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real images: set REGVIEWER_DATA to their folder")
    return Path(folder)
