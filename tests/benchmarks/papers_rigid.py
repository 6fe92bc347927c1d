"""The papers' rigid experiments, on the nearest images in REGVIEWER_DATA. Their figures are in brackets."""

import argparse
import os
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import regviewer as rv
from regviewer.quality.validation import Experiment, combinations, run_trials, summarise
from regviewer.transforms.linear import Linear, rotation

# Pradhan, table 2.2. Each case: fixed, moving, degrees, shift; each measure: errors in degrees, x and y.
PRADHAN_CASES = (
    ("t2", "t1", 10, 1, 5),
    ("t1", "t2", 15, 2, 5),
    ("t2", "pd", 20, 1, 10),
    ("pd", "t1", 30, 5, 10),
)
PRADHAN = {
    "mi": [(1.8, 0.46, 1.46), (3.21, 0.71, 1.86), (2.59, 0.39, 2.31), (3.9, 2.21, 2.36)],
    "nmi": [(1.63, 0.41, 1.42), (2.89, 0.65, 1.78), (2.46, 0.35, 2.22), (3.66, 2.16, 2.32)],
    "rmi": [(1.52, 0.39, 1.32), (2.65, 0.59, 1.51), (2.38, 0.32, 2.14), (2.96, 2.12, 2.24)],
    "smi": [(1.45, 0.36, 1.25), (2.55, 0.49, 1.4), (2.25, 0.29, 2.02), (2.5, 1.99, 2.2)],
    "qmi": [(1.21, 0.31, 1.13), (2.32, 0.41, 1.2), (2.18, 0.23, 1.89), (1.98, 1.89, 2.01)],
    "emi": [(1.09, 0.25, 1.02), (1.98, 0.32, 1.04), (2.0, 0.18, 1.81), (1.76, 1.8, 1.91)],
    "sr-emi": None,  # its chapter has no such table
}
# Kasiri, tables 6.1 and 6.5 (rotation, then translation, of each pair), and 6.2 and 6.6 (T1 to CT).
KASIRI_PAIRS = ("t1", "t2"), ("t1", "pd"), ("t2", "pd")
KASIRI = {
    "mi": ((0.63, 0.76, 0.35, 0.41, 0.52, 0.32), "2.53-3.62"),
    "mind": ((1.15, 1.32, 1.03, 1.43, 0.87, 0.77), "2.88-3.92"),
    "sorted-self-similarity": ((0.61, 0.82, 0.69, 1.33, 0.78, 0.56), "2.97-3.86"),
    "entropy-ssd": ((0.85, 0.54, 0.14, 0.72, 0.64, 0.18), "1.73-2.87"),
    "modified-entropy": ((0.54, 0.38, 0.08, 0.37, 0.48, 0.14), "1.69-2.64"),
}
# Yu, table 5-3, subjects 4 and 6: the largest error of a shift in voxels, and of a scale.
YU = {
    "simplex": ((0.098, 0), (0.041, 0.238)),
    "bfgs": ((0.03, 0), (0.018, 0)),
    "genetic": ((0.025, 0), (0.019, 0.241)),
}


def data(name):
    return Path(os.environ["REGVIEWER_DATA"]) / name


@cache
def brain(contrast):
    return rv.load(data(f"simulated/{contrast}.nii.gz"))


def middle_slice(image):
    middle = image.grid.shape[0] // 2
    return rv.resample(image, onto=image.grid.subgrid((1, *image.grid.shape[1:]), (middle, 0, 0)))


def recovered(fixed, original, truth, **methods):
    """What a run finds when `original` has been moved by `truth`."""
    return rv.register(
        fixed, rv.resample(original, truth.inverse(), interpolation="cubic"), **methods
    ).transform


def pradhan(trials):
    print("Pradhan: 2D, powell and cubic. Mean errors over the four cases, and successes without the search.")
    settings = {"interpolation": "cubic"}
    # The success test: ±20° and ±20 mm on a PD and a T1 slice, recovered to 2.5 mm; over 80% for emi only.
    pd, t1 = (
        rv.load(data(f"slices/Brain{name}SliceBorder20.png")).grey() for name in ("ProtonDensity", "T1")
    )
    experiment = Experiment(shift_mm=20, rotation_degrees=20, trials=10 * trials, success_mm=2.5)
    for measure, theirs in PRADHAN.items():
        errors = []
        for first, second, degrees, x, y in PRADHAN_CASES:
            fixed, original = middle_slice(brain(first)), middle_slice(brain(second))
            centre = fixed.grid.centre
            truth = Linear.about(centre, rotation([0, 0, np.radians(degrees)]), [x, y, 0])
            found = recovered(fixed, original, truth, measure=measure, optimizer="powell", settings=settings)
            turn = np.degrees(np.arctan2(found.matrix[1, 0], found.matrix[0, 0]))
            errors.append((abs(turn - degrees), np.linalg.norm(found.map(centre) - truth.map(centre))))
        angle, shift = np.mean(errors, axis=0)
        paper = ["-", "-"]
        if theirs:
            paper = [f"{each:.2f}" for each in np.mean([(a, np.hypot(x, y)) for a, x, y in theirs], axis=0)]
        plans = combinations(["rigid"], measures=[measure], changes={"start": "headers"})
        rate = summarise(list(run_trials(pd, t1, plans, experiment)), experiment.success_mm)[0].success_rate
        print(f"  {measure:8}{angle:6.2f}° ({paper[0]}) {shift:6.2f} mm ({paper[1]}) {rate:5.0%}", flush=True)


def kasiri(trials):
    print("Kasiri: 3D, ±20° or ±20 mm. Mean error in mm, and on a real CT against the median of three tools.")
    plans = combinations(["rigid"], measures=list(KASIRI))
    turned = Experiment(shift_mm=0, rotation_degrees=20, trials=trials)
    shifted = replace(turned, shift_mm=20, rotation_degrees=0)
    columns = [
        summarise(list(run_trials(brain(first), brain(second), plans, experiment)), 1)
        for experiment, (first, second) in product((turned, shifted), KASIRI_PAIRS)
    ]
    head = [rv.load(data(f"heads/a-{name}.nii.gz")) for name in ("t2", "ct")]
    points = [np.loadtxt(data(f"heads/a-{name}.csv"), delimiter=",", skiprows=1) for name in ("t2", "ct")]
    titles = [f"{kind} {a}-{b}" for kind, (a, b) in product(("turn", "shift"), KASIRI_PAIRS)]
    print(f"  {'':24}" + "".join(f"{title:>13}" for title in [*titles, "MR-CT"]))
    for row, (measure, (theirs, their_ct)) in enumerate(KASIRI.items()):
        cells = [
            f"{column[row].mean_mm:6.2f} ({each:.2f})" for column, each in zip(columns, theirs, strict=True)
        ]
        found = rv.register(*head, measure=measure).transform
        error = np.linalg.norm(found.map(points[0]) - points[1], axis=1).mean()
        print(f"  {measure:24}{''.join(cells)}{error:6.2f} ({their_ct})", flush=True)


def yu(trials):
    print(
        "Yu: a rat, mi and partial volume, shift (15, 20, 3) voxels and 5°. Largest error of a shift, in voxels."
    )
    rat = rv.load(data("rat/rat_fse_erly.hdr"))
    grid, axes = rat.grid, rat.grid.directions
    turn, shift = rotation(np.radians(5) * axes[:, 0]), grid.world_from_voxel[:3, :3] @ [3, 20, 15]
    for optimizer, theirs in YU.items():
        cells = []
        for model, scale, (their_shift, their_scale) in zip(
            ("rigid", "rigid-scale"), (1, 1.2), theirs, strict=True
        ):
            truth = Linear.about(grid.centre, turn @ axes @ np.diag([1, scale, scale]) @ axes.T, shift)
            methods = {
                "model": model,
                "measure": "mi",
                "optimizer": optimizer,
                "interpolation": "partial-volume",
            }
            found = recovered(rat, rat, truth, **methods)
            miss = np.abs(grid.to_voxel(found.map(grid.centre)) - grid.to_voxel(truth.map(grid.centre))).max()
            cells.append(f"{miss:.3f} ({their_shift})")
            if scale != 1:
                scales = np.linalg.norm(found.matrix[:3, :3] @ axes, axis=0)
                cells.append(f"{np.abs(scales - [1, scale, scale]).max():.3f} ({their_scale})")
        print("  {:9}{}; scaled by 1.2 too: {}, and of a scale {}".format(optimizer, *cells), flush=True)


def main():
    papers = {"pradhan": pradhan, "kasiri": kasiri, "yu": yu}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(papers)}; by default all")
    parser.add_argument(
        "--trials", type=int, default=2, help="for each of Kasiri's figures, where the paper has 50"
    )
    arguments = parser.parse_args()
    for name in arguments.papers or papers:
        papers[name](arguments.trials)


if __name__ == "__main__":
    main()
