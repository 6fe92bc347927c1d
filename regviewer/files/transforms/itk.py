"""ITK's transform files: text, the MATLAB 4 files of ANTs, and HDF5. They map fixed to moving, in LPS."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.transforms.itk_kinds import Record, transform_of
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import Linear

HDF5_MARK = b"\x89HDF"
MATLAB_MARKS = (b"\0\0\0\0", b"\x0a\0\0\0")  # a little-endian matrix of doubles, or of floats


def parse_text(text: str) -> Transform:
    entries: list[dict[str, str]] = []
    for line in text.splitlines():
        key, _, value = line.partition(":")
        key = key.strip().lower()
        if key == "transform":
            entries.append({})
        if entries:
            entries[-1][key] = value.strip()
    return transform_of(
        [
            Record(entry["transform"], _numbers(entry, "parameters"), _numbers(entry, "fixedparameters"))
            for entry in entries
        ]
    )


def _numbers(entry: dict[str, str], key: str) -> np.ndarray:
    try:
        return np.array(entry.get(key, "").split(), np.float64)
    except ValueError:
        raise RegViewerError("a parameter of the transform is not a number") from None


def read_matlab(path: Path) -> Transform:
    from scipy.io import loadmat

    try:
        arrays = {name: np.asarray(array, np.float64).ravel() for name, array in loadmat(path).items()}
        fixed = arrays.pop("fixed")
        ((kind, parameters),) = arrays.items()
    except Exception:  # SciPy reports damage in many ways
        raise RegViewerError("not a MATLAB file with one ITK transform, or damaged") from None
    return transform_of([Record(kind, parameters, fixed)])


def read_hdf5(path: Path) -> Transform:
    import h5py

    def numbers(group: h5py.Group, name: str) -> np.ndarray:
        stored = group.get(f"Transform{name}", group.get(f"Tranform{name}", ()))  # older ITK misspelt it
        return np.asarray(stored, np.float64).ravel()

    try:
        with h5py.File(path, "r") as file:
            groups = [file["TransformGroup"][name] for name in sorted(file["TransformGroup"], key=int)]
            records = [
                Record(
                    group["TransformType"].asstr()[0],
                    numbers(group, "Parameters"),
                    numbers(group, "FixedParameters"),
                )
                for group in groups
            ]
    except (KeyError, TypeError, ValueError):
        raise RegViewerError("this HDF5 file holds no ITK transform") from None
    return transform_of(records)


def write_linear(transform: Linear, dimensions: int, path: Path) -> None:
    kind = f"AffineTransform_double_{dimensions}_{dimensions}"
    rows = transform.matrix[:dimensions]
    parameters = np.concatenate([rows[:, :dimensions].ravel(), rows[:, 3]])
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat

        with path.open("wb") as file:
            savemat(file, {kind: parameters, "fixed": np.zeros(dimensions)}, format="4", oned_as="column")
        return
    lines = [
        "#Insight Transform File V1.0",
        "#Transform 0",
        f"Transform: {kind}",
        f"Parameters: {' '.join(map(repr, parameters.tolist()))}",
        f"FixedParameters:{' 0' * dimensions}",
    ]
    path.write_text("\n".join(lines) + "\n", "ascii", newline="\n")
