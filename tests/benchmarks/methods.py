"""Every measure and optimizer on a rigid T1/T2 pair with a known motion: its error, and its time against mi with lbfgs.

Measures of one modality get a moved copy of the T1. The images are from REGVIEWER_DATA.
"""

import argparse
import json
import os
from pathlib import Path

import numpy as np

import regviewer as rv
from regviewer.measures import MEASURES
from regviewer.measures.histogram import HistogramMeasure
from regviewer.optimizers import OPTIMIZERS
from regviewer.transforms.linear import Linear, rotation

MOST_RATIO = 30


def load_case(name):
    data = Path(os.environ["REGVIEWER_DATA"])
    case = json.loads((data / "cases.json").read_text())[name]
    points = (np.loadtxt(data / each, delimiter=",", skiprows=1) for each in case["truth"])
    return rv.load(data / case["fixed"]), rv.load(data / case["moving"]), *points


def moved_copy(fixed, points):
    truth = Linear.about(fixed.grid.centre, rotation(np.radians([7, -5, 9])), [8.3, -6.1, 4.7])
    return fixed, rv.resample(fixed, truth.inverse(), interpolation="cubic"), points, truth.map(points)


def run(case, repeats, **methods):
    """The mean error in mm, and the least time; a first run may have to compile."""
    fixed, moving, fixed_points, moving_points = case
    results = [rv.register(fixed, moving, model="rigid", **methods) for _ in range(repeats)]
    error = np.linalg.norm(results[0].transform.map(fixed_points) - moving_points, axis=1).mean()
    return error, min(result.seconds for result in results)


def target_mm(measure):
    if not measure.multimodal:
        return 0.2
    return (
        0.5 if issubclass(measure, HistogramMeasure) or measure.name in ("mind", "modified-entropy") else 1.0
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="measures and optimizers; by default all")
    parser.add_argument(
        "--case", default="rigid-simulated", help="a rigid case; the targets are for the default"
    )
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    case = load_case(arguments.case)
    unit = run(case, arguments.repeats + 1, measure="mi", optimizer="lbfgs")[1]
    rows = [(each.name, target_mm(each), each.multimodal, {"measure": each.name}) for each in MEASURES]
    rows += [(name, 0.5, True, {"measure": "mi", "optimizer": name}) for name in OPTIMIZERS.names]
    print(f"{'':24}{'error mm':>9}{'target':>8}{'seconds':>9}{'ratio':>7}{'target':>8}")
    for name, target, multimodal, methods in rows:
        if name in (arguments.names or [name]):
            pair = case if multimodal else moved_copy(case[0], case[2])
            error, seconds = run(pair, arguments.repeats, **methods)
            missed = "  MISSED" * bool(error > target or seconds > MOST_RATIO * unit)
            figures = f"{error:9.3f}{target:8}{seconds:9.2f}{seconds / unit:7.1f}{MOST_RATIO:8}"
            print(f"{name:24}{figures}{missed}", flush=True)


if __name__ == "__main__":
    main()
