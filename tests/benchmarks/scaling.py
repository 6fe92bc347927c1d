"""How a registration scales with voxels and with cores, on the phantom.

python tests/benchmarks/scaling.py [voxels] [threads]
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import regviewer as rv
from regviewer.images.image import Image
from regviewer.images.phantom import head_phantom, moved_and_warped, true_errors
from regviewer.parallel import set_threads

LARGE = np.array([400, 512, 512])
PAIRS = ("MR", "MR"), ("CT", "MR")


def enlarged(image, shape):
    """The image as 16-bit voxels of that shape, a few slices at a time to spare memory."""
    step = np.array(image.grid.shape) / shape
    grid, voxels = image.grid.subgrid(shape, (step - 1) / 2, step), np.empty(shape, np.int16)
    for first in range(0, shape[0], 8):
        part = voxels[first : first + 8]
        part[:] = rv.resample(image, onto=grid.subgrid(part.shape, (first, 0, 0))).voxels
    return Image(voxels, grid)


def measure(modalities, shape, preset="deformable", threads=0):
    """Seconds, the process's peak memory in GB, the error in mm, and where some points go."""
    if threads:
        set_threads(threads)
    small = head_phantom(modalities[0]), head_phantom(modalities[1], motion=moved_and_warped)
    rv.register(*(enlarged(image, (40, 40, 40)) for image in small), preset)
    result = rv.register(*(enlarged(image, shape) for image in small), preset)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    errors = true_errors(result.transform.map)
    return result.seconds, peak, errors.mean(), errors.tobytes()


def alone(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def voxels():
    for pair in PAIRS:
        before = None
        for share in 0.01, 0.1, 1:
            shape = tuple(np.rint(LARGE * share ** (1 / 3)).astype(int).tolist())
            seconds, peak, error, _ = alone(pair, shape)
            growth = f", {seconds / before:.1f} × the time of a tenth (target 12)" if before else ""
            print(f"{pair} {shape}: {seconds:.1f} s, {peak:.2f} GB (target 3), {error:.2f} mm{growth}")
            before = seconds


def threads():
    for pair, preset in (PAIRS[1], "rigid"), (PAIRS[0], "deformable"), (PAIRS[1], "deformable"):
        runs = [alone(pair, (139, 160, 134), preset, count) for count in (1, 2) * 3]
        one, two = min(runs[::2]), min(runs[1::2])
        bits = "the same bits" if one[3] == two[3] else "DIFFERENT BITS"
        print(
            f"{pair} {preset}: {one[0]:.2f} s on one thread, {one[0] / two[0]:.2f} × as fast on two, {bits}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["voxels", "threads"]:
        {"voxels": voxels, "threads": threads}[name]()
