"""How quick is the window, and does its memory stay level?

python tests/benchmarks/window.py [redraw] [live] [launch] [memory] [--small]

With no name, all run. They use the phantom, and need no display. `--small` only proves that they work.
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[2]))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

SMALL = "--small" in sys.argv
FOLDER = tempfile.TemporaryDirectory()
HOME = Path(FOLDER.name)


def until(condition):
    """Run the event loop as the application does: asleep while there is nothing to do."""
    from PyQt6.QtCore import QEvent, QEventLoop, QTimer
    from PyQt6.QtWidgets import QApplication

    waker = QTimer()
    waker.start(20)
    while not condition():
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    QApplication.processEvents()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def opened(fixed, moving):
    from regviewer.gui.window import MainWindow

    window = MainWindow(HOME)
    window.discard_guards.clear()
    window.show()
    window.workspace.load_images(fixed, moving)
    until(lambda: not window.workspace.tasks.running)
    return window


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def redraw():
    """All three views move to new slices, so both images are resliced, coloured and painted."""
    import numpy as np
    from scipy.ndimage import map_coordinates

    from regviewer.images.grid import Grid
    from regviewer.images.image import Image
    from regviewer.transforms.chain import chain
    from regviewer.transforms.displacement import BSpline
    from regviewer.transforms.linear import Linear, rotation

    rng, shape = np.random.default_rng(0), (100, 128, 128) if SMALL else (400, 512, 512)
    grid = Grid.axial(shape, 0.8)
    pair = [Image(rng.integers(-1000, 1000, shape, np.int16), grid) for _ in range(2)]
    window, controls = opened(*pair), grid.with_spacing(16)
    workspace, rigid = window.workspace, Linear.about(grid.centre, rotation([0.05, -0.08, 0.1]), (3, -2, 4))
    warp = chain(BSpline(controls, rng.normal(0, 2, (*controls.shape, 3))), rigid)
    for name, transform in ("rigid", rigid), ("deformable", warp):
        workspace.align(transform, name)
        ours, theirs = [], []
        for _ in range(15):
            workspace.crosshairs["fixed"] = grid.centre + rng.uniform(-20, 20, 3)
            ours.append(seconds(lambda: [view.repaint() for view in workspace.views]))
            theirs.append(0)
            for view in workspace.views:
                points = view.mesh(1)[: view.shape[0], : view.shape[1]]
                for image, at in zip(pair, (points, transform.map(points)), strict=True):
                    indices = np.moveaxis(grid.to_voxel(at), -1, 0).copy()
                    theirs[-1] += seconds(lambda: map_coordinates(image.voxels, indices, np.float32, order=1))  # noqa: B023
        print(
            f"redraw, {name}: {1000 * median(ours):.1f} ms, map_coordinates {1000 * median(theirs):.1f} ms; "
            f"ratio {median(ours) / median(theirs):.2f} (target ≤ 0.20)"
        )
    window.close()


def live():
    import regviewer as rv
    from regviewer.images.phantom import phantom_pair

    pair = phantom_pair(40) if SMALL else phantom_pair()
    window = opened(*pair)
    workspace = window.workspace
    for preset in "rigid", "deformable":
        alone, watched = [], []
        for _ in range(2 if SMALL else 16 if preset == "rigid" else 6):  # the first round warms both
            alone.append(rv.register(*pair, preset).seconds)
            workspace.register(preset, initial=None)
            until(lambda: not workspace.tasks.running)
            watched.append(workspace.session.steps[-1].seconds)
            workspace.undo()
            until(lambda: not workspace.tasks.running)
        alone, watched = median(alone[1:]), median(watched[1:])
        print(
            f"live, {preset}: {watched:.2f} s, unwatched {alone:.2f} s; {watched / alone - 1:+.0%} (target ≤ +25%)"
        )
    window.close()


def launched(began, *paths):
    """In a new process: open two files and register them at once, as `regviewer demo` does."""
    from regviewer.gui.app import launch

    window = launch([Path(path) for path in paths], "rigid", HOME)
    workspace = window.workspace
    for what, condition in {
        "window": lambda: window.windowHandle().isExposed(),
        "images": lambda: workspace.session.has_pair,
        "result": lambda: workspace.session.steps,
    }.items():
        until(condition)
        print(f"  {what} after {time.time() - float(began):.1f} s", end="", flush=True)
    until(lambda: not workspace.tasks.running)
    print(f"  all kernels ready after {time.time() - float(began):.1f} s")
    window.discard_guards.clear()
    window.close()


def launch():
    import regviewer as rv
    from regviewer.images.phantom import moved, phantom_pair

    paths = HOME / "fixed.nii", HOME / "moving.nii"
    for image, path in zip(
        phantom_pair(40, moved) if SMALL else phantom_pair(motion=moved), paths, strict=True
    ):
        rv.save(image, path)
    cache = {} if SMALL else {"NUMBA_CACHE_DIR": str(HOME / "kernels")}
    for name in "first", "later":
        print(f"launch, {name}:", end="", flush=True)
        command = [sys.executable, __file__, "launched", str(time.time()), *paths]
        subprocess.run(command, env=os.environ | cache, check=True)


def memory():
    import psutil

    from regviewer.images.phantom import phantom_pair

    pair, rounds, sizes = phantom_pair(40 if SMALL else 96), 6 if SMALL else 50, []
    window = opened(*pair)
    workspace = window.workspace
    for number in range(rounds):
        workspace.load_images(*(image.with_voxels(image.voxels.copy()) for image in pair))
        until(lambda: not workspace.tasks.running)
        workspace.register("deformable" if number % 5 == 0 else "rigid")
        until(lambda: not workspace.tasks.running)
        assert workspace.session.steps
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    fifth = rounds // 5
    early, late = median(sizes[fifth : 2 * fifth]), median(sizes[-fifth:])
    print(
        f"memory over {rounds} loads and runs: {early:.0f} MB early, {late:.0f} MB late; {late / early - 1:+.1%}"
    )
    window.close()


if __name__ == "__main__":
    from PyQt6.QtWidgets import QApplication

    application = QApplication([])
    if sys.argv[1:2] == ["launched"]:
        launched(*sys.argv[2:])
    else:
        for part in redraw, live, launch, memory:
            if part.__name__ in sys.argv or not set(sys.argv[1:]) - {"--small"}:
                part()
