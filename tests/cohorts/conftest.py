import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from regviewer.cli.main import main
from regviewer.files.tables import read_rows


@pytest.fixture
def command(capsys):
    """Run a command in this process: its status, and what it printed on both streams."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def start():
    """Start Python in a process of its own, which ends with the test."""
    started = []

    def run(*words):
        root = Path(__file__).parents[2]
        started.append(subprocess.Popen([sys.executable, *map(str, words)], cwd=root))
        return started[-1]

    yield run
    for process in reversed(started):
        process.kill()
        process.wait()


@pytest.fixture
def wait_for():
    def wait(condition, *processes):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline and all(process.poll() is None for process in processes)
            time.sleep(0.01)

    return wait


@pytest.fixture
def records():
    def read(path):
        header, *rows = read_rows(path)
        return [dict(zip(header, row, strict=True)) for row in rows]

    return read


@pytest.fixture
def draw():
    """Write a slice of 1 mm pixels with an oval and two spots, shifted by (x, y), or its labels."""

    def write(path, shift=(0, 0), labels=False):
        x, y = np.mgrid[-32:32, -32:32][::-1] - np.reshape(shift, (2, 1, 1))
        depths = 24 - np.hypot(y, 1.3 * x), 6 - np.hypot(y + 8, x - 6), 4 - np.hypot(y - 10, x + 4)
        if labels:
            pixels = np.select([depth > 0 for depth in depths[::-1]], [3, 2, 1]).astype(np.uint8)
        else:
            pixels = sum(
                step * np.tanh(depth) + step for step, depth in zip((15, 30, 20), depths, strict=True)
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        sitk.WriteImage(sitk.GetImageFromArray(pixels if labels else pixels.astype(np.float32)), path)
        return path

    return write


@pytest.fixture
def manifest(tmp_path, draw):
    """A manifest of so many pairs, in which `p2` is shifted by (2, -1)."""

    def write(count):
        draw(tmp_path / "scans/fixed.nii")
        for number in range(count):
            draw(tmp_path / f"scans/{number}.nii", (number, -number / 2))
        rows = "".join(f"p{number},scans/fixed.nii,scans/{number}.nii\n" for number in range(count))
        (tmp_path / "pairs.csv").write_text("name,fixed,moving\n" + rows)
        return tmp_path / "pairs.csv"

    return write
