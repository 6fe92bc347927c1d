"""A batch of 100 small pairs against one of 10: about ten times as long, in the same memory.

The pairs are slices from REGVIEWER_DATA. Each batch is a command of its own, start-up included.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice, permutations
from pathlib import Path

ROOT = Path(__file__).parents[2]


def batch(folder, count):
    """Seconds, and the peak memory in MB of the largest process, be it the command or a worker."""
    slices = sorted(Path(os.environ["REGVIEWER_DATA"]).absolute().glob("brain-slices/*[0-9].nii.gz"))
    pairs = islice(cycle(permutations(slices, 2)), count)
    manifest = folder / f"{count}.csv"
    manifest.write_text("fixed,moving\n" + "".join(f'"{fixed}","{moving}"\n' for fixed, moving in pairs))
    command = [sys.executable, "-m", "regviewer", "batch", manifest, "-o", folder / str(count)]
    began = time.perf_counter()
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the batch of {count} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--pairs", type=int, default=10, help="in the smaller batch; the larger has ten times as many"
    )
    few = parser.parse_args().pairs
    with tempfile.TemporaryDirectory() as scratch:
        batch(Path(scratch), 1)  # compiles the kernels
    with tempfile.TemporaryDirectory() as scratch:
        runs = {"small": few, "large": 10 * few, "large, resumed": 10 * few}
        found = {name: batch(Path(scratch), count) for name, count in runs.items()}
    for name, (seconds, megabytes) in found.items():
        print(f"{name:16}{runs[name]:4} pairs {seconds:6.1f} s {megabytes:5.0f} MB")
    print(
        f"time ratio {found['large'][0] / found['small'][0]:.1f} (target: about 10; start-up makes it less)"
    )
    print(f"memory ratio {found['large'][1] / found['small'][1]:.2f} (target: about 1)")


if __name__ == "__main__":
    main()
