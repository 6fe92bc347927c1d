"""Accuracy, time and memory of label fusion. The images are found through REGVIEWER_DATA.

python tests/benchmarks/segmentation.py                 time and memory, on five 1 mm brains
python tests/benchmarks/segmentation.py brains mice     leave-one-out tables (30 registrations each)
python tests/benchmarks/segmentation.py kasiri          T1 and T2 atlases label a PD image
"""

import argparse
import os
import resource
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np

from regviewer.cohorts.atlases import as_atlases, find_atlases
from regviewer.files.dispatch import load
from regviewer.registration.presets import load_preset
from regviewer.segmentation import DEFAULT_FUSION, FUSIONS
from regviewer.segmentation.result import mean_dice
from regviewer.segmentation.run import segment
from regviewer.transforms.resample import resample
from regviewer.transforms.thin_plate import ThinPlate

DATA = Path(os.environ.get("REGVIEWER_DATA", "."))
COLLECTIONS = "brains", "mice", "brain-slices"
TISSUES = {"WM": 3, "GM": 2, "CSF": 1}
# Kasiri 2016, table 7.1, which does not say whether its own method ran in the global or the patch form.
PAPER = {"majority": "85.6 85.4 77.6", "mi": "86.9 86.1 78.2", "cross-modality": "88.6 88.2 80.7"}
LARGEST_WARP_MM = 20


def speed(options):
    target, *atlases = find_atlases(DATA / options.collection)[:6]
    image = load(target.image)
    small = find_atlases(DATA / "brain-slices")[:3]
    segment(load(small[0].image), as_atlases(small[1:]))  # loads the kernels
    began = time.perf_counter()
    registered = segment(image, as_atlases(atlases), fusion="majority")
    middle = time.perf_counter()
    registered.with_fusion(DEFAULT_FUSION).structures()
    fusing, registering = time.perf_counter() - middle, middle - began
    print(f"{len(atlases)} registrations {registering:.1f} s, {DEFAULT_FUSION} fusion {fusing:.1f} s")
    print(f"fusion / registrations {fusing / registering:.2f} (target: at most 1)")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e9:.2f} GB (target: under 2)")


def leave_one_out(collection, options):
    everyone, scores = find_atlases(DATA / collection), {name: [] for name in options.fusions}
    for target in everyone[: options.targets]:
        others = as_atlases([files for files in everyone if files != target])
        result, truth = segment(load(target.image), others, fusion="majority"), load(target.labels)
        for warning in result.warnings:
            print(warning)
        for name, own in scores.items():
            own.append(mean_dice(result.with_fusion(name).structures(truth)))
    print(f"{collection}: mean Dice, then each target's")
    for name, own in scores.items():
        print(f"  {name:22}{np.mean(own):.4f}   " + " ".join(f"{score:.3f}" for score in own), flush=True)
    if collection == "brains":
        print(f"  target: {DEFAULT_FUSION} is best, at least 0.72, and above majority")


def random_warp(grid, rng):
    corners = grid.with_spacing(grid.extent_mm / 4).points()
    shifts, everywhere = rng.normal(size=corners.shape), grid.with_spacing(8).points()
    largest = np.linalg.norm(
        ThinPlate.through(corners, corners + shifts).map(everywhere) - everywhere, axis=1
    ).max()
    return ThinPlate.through(corners, corners + shifts * LARGEST_WARP_MM / largest)


def kasiri(options):
    t1, t2, pd, tissues = (load(DATA / f"simulated/{name}.nii.gz") for name in ("t1", "t2", "pd", "tissues"))
    plan = load_preset("deformable").with_methods(None, options.measure, None)
    scores = {name: [] for name in options.fusions}
    for seed in range(options.repeats):
        rng = np.random.default_rng(seed)
        warps = [random_warp(pd.grid, rng) for _ in range(6)]
        atlases = [
            (resample(image, warp), resample(tissues, warp, interpolation="nearest"))
            for image, warp in zip([t1, t2] * 3, warps, strict=True)
        ]
        result = segment(pd, atlases, fusion="majority", preset=plan)
        for name, own in scores.items():
            dice = {each.label: each.dice for each in result.with_fusion(name).structures(tissues)}
            own.append([100 * dice[label] for label in TISSUES.values()])
    print(f"kasiri: Dice in % for {', '.join(TISSUES)}, ours (± deviation over repeats) and the paper's")
    for name, own in scores.items():
        ours = " ".join(
            f"{mean:.1f}±{spread:.1f}" for mean, spread in zip(np.mean(own, 0), np.std(own, 0), strict=True)
        )
        print(f"  {name:22}{ours}   {PAPER.get(name, '')}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default="speed", choices=["speed", "kasiri", *COLLECTIONS])
    parser.add_argument("--fusions", nargs="+", default=FUSIONS.names, choices=FUSIONS.names)
    parser.add_argument("--targets", type=int, help="leave out only the first so many")
    parser.add_argument("--repeats", type=int, default=3, help="of Kasiri's experiment")
    parser.add_argument(
        "--measure", default="mi", help="registers Kasiri's atlases (default: the paper's, mi)"
    )
    parser.add_argument("--collection", default="brains", choices=COLLECTIONS, help="for time and memory")
    options = parser.parse_args()
    parts = [options.parts] if isinstance(options.parts, str) else options.parts
    if "speed" in parts:  # first, since the peak of memory never falls
        speed(options)
    if "kasiri" in parts:
        kasiri(options)
    for collection in COLLECTIONS:
        if collection in parts:
            leave_one_out(collection, options)


if __name__ == "__main__":
    main()
