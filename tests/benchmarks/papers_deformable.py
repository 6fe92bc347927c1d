"""The papers' deformable experiments, on the nearest images in REGVIEWER_DATA. Their figures are in brackets."""

import argparse

import numpy as np
from models import error, load, points
from scipy.ndimage import gaussian_filter

import regviewer as rv
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.quality.distortion import Distortion
from regviewer.quality.similarity import measure_similarity
from regviewer.quality.surface_shapes import compare_shapes
from regviewer.transforms.linear import IDENTITY
from regviewer.transforms.resample import jacobian_determinant

# Pradhan, tables 4.1 (squared difference of intensities) and 5.1 (mean registration error), with sr-emi.
PRADHAN_SPLINES = {"bspline": 5.76, "pspline": 5.73, "nurbs": 5.71, "adaptive-pspline": 5.21}
PRADHAN_SWARMS = {"pso": 8.96, "qpso": 8.86, "bfa": 8.68, "bf-pso": 8.18, "bf-qpso": 7.38}
SWARM_EVALUATIONS = 1000  # on each level, the same for all
# Kasiri, tables 6.7, 6.4 and 6.3: T1 to T2.
KASIRI = {"kasiri-entropy": 0.61, "kasiri-phase": 1.11, "kasiri-self-similarity": 1.91}
# Khader and Ben Hamza, table I: mean displacement, and the field's MSE under each measure.
KHADER_MEASURES = "jensen-tsallis", "rc", "nmi"
KHADER = {2.1: (0.50, 0.50, 0.71), 4.6: (0.70, 0.73, 1.09), 5.7: (0.79, 0.82, 1.69)}
KHADER_LUNG = 1.49, 1.64, 2.88


def brainweb(contrast):
    return load(f"slices/Brain{contrast}SliceBorder20.png").grey()


def warped(original, seed, largest_mm=10.0, mean_mm=0.0, **flaws):
    """A copy under a random thin-plate warp, the points of the head in the original, and their partners."""
    grid = original.grid
    head = grid.points()[original.voxels.ravel() > 0.15 * original.voxels.max()][::7]

    def made(warp_mm):
        distortion = Distortion("thin-plate", warp_mm=warp_mm, **flaws)
        return distortion, distortion.motion(grid, np.random.default_rng(seed))

    if mean_mm:
        largest_mm *= mean_mm / error(made(largest_mm)[1], head, head)
    distortion, motion = made(largest_mm)
    return distortion.copy(original, motion, np.random.default_rng(seed)), head, motion.inverse().map(head)


def misses(fixed, cases, preset, **options):
    """The distance from the truth at each point of all cases."""
    return np.concatenate(
        [
            np.linalg.norm(rv.register(fixed, moving, preset, **options).transform.map(head) - truth, axis=1)
            for moving, head, truth in cases
        ]
    )


def before(cases):
    return np.mean([error(IDENTITY, head, truth) for _, head, truth in cases])


def pradhan(trials):
    t1 = brainweb("T1")
    cases = [warped(t1, seed, 20) for seed in range(trials)]
    print(
        f"Pradhan: a T1 slice and its warped copy, by sr-emi. Mean error in mm; {before(cases):.2f} before."
    )
    for model, theirs in PRADHAN_SPLINES.items():
        found = misses(
            t1, cases, "pradhan-spline", model=model, measure="sr-emi", optimizer="gradient-descent"
        )
        print(f"  {model:24}{found.mean():.2f}   [MSE of intensities {theirs}]", flush=True)
    settings = {"optimizer.evaluations": SWARM_EVALUATIONS}
    for optimizer, theirs in PRADHAN_SWARMS.items():
        found = misses(t1, cases, "pradhan-swarm", optimizer=optimizer, settings=settings)
        print(f"  {optimizer:24}{found.mean():.2f}   [{theirs}]", flush=True)


def kasiri(trials):
    cases = [warped(load("simulated/t2.nii.gz"), seed, 20) for seed in range(trials)]
    print(
        f"Kasiri: a T1 volume and a T2 warped by up to 20 mm. Mean error in mm; {before(cases):.2f} before."
    )
    for preset, theirs in KASIRI.items():
        print(
            f"  {preset:24}{misses(load('simulated/t1.nii.gz'), cases, preset).mean():.2f}   [{theirs}]",
            flush=True,
        )


def khader(trials):
    t1 = brainweb("T1")
    print(
        f"Khader: a T1 slice and its warped copy. MSE of the field in mm², by {', '.join(KHADER_MEASURES)}."
    )
    rows = [(mean_mm, {}, theirs) for mean_mm, theirs in KHADER.items()]
    for mean_mm, flaws, theirs in [*rows, (4.6, {"gamma": 1.2, "bias_percent": 40}, "-" * 3)]:
        cases = [warped(t1, seed, mean_mm=mean_mm, **flaws) for seed in range(trials)]
        cells = (
            f"{np.mean(misses(t1, cases, 'khader', measure=measure) ** 2):.2f} [{figure}]"
            for measure, figure in zip(KHADER_MEASURES, theirs, strict=True)
        )
        print(f"  {f'{mean_mm} mm' + ', gamma and bias' * bool(flaws):24}" + "   ".join(cells), flush=True)


def khader_lung(trials):
    print("Khader: lung CT. Mean landmark error in mm.")
    case = load("lung/followup.nii.gz"), points("lung/baseline.csv"), points("lung/followup.csv")
    for measure, theirs in zip(KHADER_MEASURES, KHADER_LUNG, strict=True):
        found = misses(load("lung/baseline.nii.gz"), [case], "khader", measure=measure)
        print(f"  {measure:24}{found.mean():.2f}   [{theirs}]", flush=True)


def yu(trials):
    print(
        "Yu: the share of the squared difference that is left after affine, and the least Jacobian. [pictures]"
    )
    rows, columns = np.indices((256, 256)) - 127.5
    shapes = (np.abs(rows) < 40) & (np.abs(columns) < 80), np.hypot(rows, columns) < 64
    drawn = (gaussian_filter(inside * (1.0 + (rows > 0)), 1)[None] for inside in shapes)  # each in two greys
    pairs = {
        "circle to rectangle": [Image(each, Grid.axial(each.shape)) for each in drawn],
        "warped T1 slice": [brainweb("T1"), warped(brainweb("T1"), 0, 20)[0]],
    }
    for name, pair in pairs.items():
        start = measure_similarity(*pair, rv.register(*pair, "affine").transform).mse
        for preset in "yu-elastic", "yu-fluid":
            found = rv.register(*pair, preset).transform
            left, least = (
                measure_similarity(*pair, found).mse / start,
                jacobian_determinant(found, pair[0].grid).min(),
            )
            print(f"  {name:24}{preset:12}{left:.1%}   {least:.2f}", flush=True)


def mudi(trials):
    print("Mudi: the share of pixels whose surface primitives match, before and after the curvature step.")
    pairs = {
        f"brain slices {n}, {n + 1}": [f"brain-slices/{k}.nii.gz" for k in (n, n + 1)]
        for n in range(1, 10, 2)
    }
    for name, files in {**pairs, "retina": ["retina/refer.jpg", "retina/query.jpg"]}.items():
        pair, shares = list(map(load, files)), []
        for settings in {"model.refinements": 0}, {}:
            counts = compare_shapes(*pair, rv.register(*pair, "mudi", settings=settings).transform).counts
            shares.append(f"{np.trace(counts) / counts.sum():.1%}")
        print(f"  {name:24}" + "   ".join(shares), flush=True)
    print("  [higher in 4 of 5 brain pairs, and in 11 of 15 colour channels of retinas]")


def main():
    parts = {part.__name__: part for part in (pradhan, kasiri, khader, khader_lung, yu, mudi)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--trials", type=int, default=1, help="random warps in each experiment")
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.trials)


if __name__ == "__main__":
    main()
