"""Can the warnings, the misalignment map and Fix here be trusted, and what do they cost?

python tests/benchmarks/trust.py [warnings] [correlation] [bump] [cost] [mend] [good]

With no name, the first four run; `good` registers every case. Images come from REGVIEWER_DATA.
"""

import json
import os
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

sys.path.insert(0, str(Path(__file__).parents[2]))

import regviewer as rv
from regviewer.files.landmarks import read_points
from regviewer.images.grid import Grid
from regviewer.quality.assessment import assess
from regviewer.quality.mending import fix_here, reach_mm
from regviewer.quality.misalignment import map_misalignment
from regviewer.transforms.chain import chain, linear_part
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import IDENTITY, Linear, rotation

DATA = Path(os.environ["REGVIEWER_DATA"])
CASES = json.loads((DATA / "cases.json").read_text())


@cache
def images(name):
    return rv.load(DATA / CASES[name]["fixed"]), rv.load(DATA / CASES[name]["moving"])


@cache
def registered(name):
    return rv.register(*images(name), CASES[name]["preset"]).transform


def landmarks(name):
    return [read_points(DATA / path).positions for path in CASES[name]["truth"]]


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def wrong_by(error_mm, kind, points, rng):
    """A shift, a turn about the points' centre, or both, that moves the points this far on average."""
    centre = points.mean(axis=0)
    turn, shift = direction(rng) / 60 * (kind != "shift"), direction(rng) * (kind != "turn")
    size = error_mm
    for _ in range(20):
        motion = Linear.about(centre, rotation(size * turn), size * shift)
        size *= error_mm / np.linalg.norm(motion.map(points) - points, axis=1).mean()
    return motion


def warnings():
    rng, caught, false_alarms = np.random.default_rng(1), {}, 0
    names = [name for name, case in CASES.items() if case["preset"] == "rigid"]
    for name in names:
        points, targets = landmarks(name)
        rows = np.linalg.lstsq(np.c_[points, np.ones(len(points))], targets, rcond=None)[0].T
        reference = Linear(np.vstack([rows, [0, 0, 0, 1]]))
        false_alarms += bool(assess(*images(name), reference).warnings)
        for error_mm in 5, 5, 5, 5, 7, 10, 20, 50:
            for kind in "shift", "turn", "both":
                wrong = chain(wrong_by(error_mm, kind, points, rng), reference)
                caught.setdefault(error_mm, []).append(bool(assess(*images(name), wrong).warnings))
    for error_mm, found in caught.items():
        print(f"transforms {error_mm} mm wrong that get a warning: {sum(found)} of {len(found)} (target 95%)")
    print(f"reference transforms that get a warning: {false_alarms} of {len(names)} (target 0)")


def good():
    for name in CASES:
        print(f"{name}: {assess(*images(name), registered(name)).warnings or 'no warnings'} (target none)")


def correlation():
    rows = {"as stored": [], "affine": [], "deformable": []}
    for name in (name for name in CASES if name.startswith(("lung", "liver"))):
        points, targets = landmarks(name)
        best = registered(name)
        for kind, transform in zip(rows, (IDENTITY, linear_part(best), best), strict=True):
            estimates = map_misalignment(*images(name), transform).at(points)
            rows[kind] += zip(estimates, np.linalg.norm(transform.map(points) - targets, axis=1), strict=True)
    rows["all together (target 0.6)"] = [row for group in rows.values() for row in group]
    for kind, pairs in rows.items():
        estimates, errors = np.array(pairs).T
        known = np.isfinite(estimates)
        rank = spearmanr(estimates[known], errors[known]).statistic
        missed = np.count_nonzero((errors > 5) & (estimates < 2))
        print(
            f"rank correlation, {kind}: {rank:.2f} at {known.sum()} of {len(known)} landmarks; "
            f"{missed} of {np.count_nonzero(errors > 5)} errors over 5 mm shown as under 2 mm"
        )


def bump():
    rng = np.random.default_rng(2)
    for name in "brain-1000", "brain-1002", "warp-t2-t1", "rigid-simulated", "rigid-t2-t1-visits":
        fixed, moving = images(name)
        middle = fixed.grid.centre if name.startswith("brain") else landmarks(name)[0].mean(axis=0)
        for sigma_mm in 10, 15:
            centre, before = middle + 25 * direction(rng), registered(name)
            grid = Grid.axial((41, 41, 41), sigma_mm / 5, centre - 4 * sigma_mm)
            height = np.exp(-np.sum((grid.points() - centre) ** 2, axis=1) / (2 * sigma_mm**2))
            bumped = chain(Field(grid, (height[:, None] * 6 * direction(rng)).reshape(41, 41, 41, 3)), before)
            spots = map_misalignment(fixed, moving, bumped).spots
            hits = [n for n, spot in enumerate(spots) if np.linalg.norm(spot.point - centre) < 1.5 * sigma_mm]
            mended = fix_here(fixed, moving, bumped, spots[hits[0]].point if hits else centre)
            core = grid.points()[height > 0.5]
            left = np.linalg.norm(mended.map(core) - before.map(core), axis=1).mean()
            print(
                f"{name}, bump of σ {sigma_mm} mm: spot {hits[0] + 1 if hits else 'none'} (target 1); "
                f"after Fix here {np.linalg.norm(mended.map(centre) - before.map(centre)):.2f} mm at its top, "
                f"{left:.2f} mm over its upper half (target 1.5)"
            )


def mend():
    """Fix here on real errors: around the landmark at the upper quartile of error."""
    for name in (name for name in CASES if name.startswith(("lung", "liver"))):
        points, targets = landmarks(name)
        for kind, start in ("affine", linear_part(registered(name))), ("deformable", registered(name)):
            before = np.linalg.norm(start.map(points) - targets, axis=1)
            centre = points[np.argsort(before)[-len(before) // 4]]
            near = np.linalg.norm(points - centre, axis=1) < reach_mm(images(name)[0]) / 2
            after = np.linalg.norm(fix_here(*images(name), start, centre).map(points) - targets, axis=1)
            print(
                f"{name}, {kind}: Fix here takes {near.sum()} landmarks around it "
                f"from {before[near].mean():.1f} to {after[near].mean():.1f} mm"
            )


def seconds(job, *arguments):
    began = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - began


def cost():
    for name in "lung", "liver-19a", "brain-1000", "rigid-pd-t1":
        arguments = *images(name), registered(name)
        assess(*arguments), map_misalignment(*arguments)  # loads the kernels
        run = seconds(rv.register, *images(name), CASES[name]["preset"])
        line = f"{name}: check / run {seconds(assess, *arguments) / run:.2f}"
        if CASES[name]["preset"] == "deformable":
            line += f", map / run {seconds(map_misalignment, *arguments) / run:.2f} (target 1)"
        print(line)


if __name__ == "__main__":
    experiments = {each.__name__: each for each in (warnings, correlation, bump, cost, mend, good)}
    for chosen in sys.argv[1:] or list(experiments)[:4]:
        experiments[chosen]()
