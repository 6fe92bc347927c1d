"""What every reader returns: an image whose header has been read, and whose voxels can be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from regviewer.errors import Cancelled, CancelToken, RegViewerError
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo

MOST_VOXELS = 2**31  # read at once; a whole-body CT of 512 × 512 × 2000 has a quarter of that
MOST_FRAMES = 100_000
MOST_FILES = 200_000  # in a folder or a zip

Kind = Literal["image", "localizer", "dose", "labels"]
ReadFrames = Callable[[Sequence[int], CancelToken | None], list[np.ndarray]]


class Plane(Grid):
    """The grid of a file with two axes. What is saved on it gets two axes again, not three with one slice."""


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """One image, or several frames on one grid: time points, echoes or image types."""

    grid: Grid
    info: ImageInfo
    read: ReadFrames  # the voxels of these frames, which are in rising order
    kind: Kind = "image"
    number: int | None = None  # DICOM's series number
    study: str = ""  # the study's description
    frame_names: tuple[str, ...] = ()
    middle_slice: Callable[[], np.ndarray] | None = None  # where that is cheaper than the first frame
    planes: tuple[float, ...] = ()  # DICOM: where in the grid the scanned slices lie

    def __post_init__(self) -> None:
        check_size(self.grid.shape)
        if not 0 < self.info.frame_count <= MOST_FRAMES:
            raise RegViewerError(f"has {self.info.frame_count:,} frames; the limit is {MOST_FRAMES:,}")

    @property
    def size_text(self) -> str:
        """Columns × rows × slices, as people say it."""
        slices, rows, columns = self.grid.shape
        return f"{columns}×{rows}" + (f"×{slices}" if slices > 1 else "")

    @property
    def spacing_text(self) -> str:
        """A voxel's size, in the order of `size_text`."""
        sides = self.grid.spacing_mm[::-1][: 2 + (self.grid.shape[0] > 1)]
        return "×".join(f"{side:.3g}" for side in sides) + " mm"

    @property
    def title(self) -> str:
        """One line that tells it from the others of a folder, and names no patient."""
        info = self.info
        parts = (
            "" if self.number is None else str(self.number),
            info.modality,
            info.description,
            self.size_text,
        )
        return " ".join(" ".join(parts).split())

    def noting(self, *notes: str) -> Source:
        return replace(self, info=replace(self.info, notes=self.info.notes + notes))

    def frame_name(self, frame: int) -> str:
        return self.frame_names[frame] if self.frame_names else f"volume {frame + 1}"

    def load(self, frame: int = 0, cancel: CancelToken | None = None) -> Image:
        count = self.info.frame_count
        if not isinstance(frame, int | np.integer) or not 0 <= frame < count:
            held = "only frame 0" if count == 1 else f"frames 0 to {count - 1}"
            raise RegViewerError(f"{self.info.path}: has no frame {frame!r}, but {held}")
        return self._images([int(frame)], cancel)[0]

    def load_all(self, cancel: CancelToken | None = None) -> list[Image]:
        return self._images(range(self.info.frame_count), cancel)

    def _images(self, frames: Sequence[int], cancel: CancelToken | None) -> list[Image]:
        with reading(self.info.path):
            check_size((len(frames), *self.grid.shape))
            return [
                Image(
                    voxels, self.grid, replace(self.info, frame=frame, notes=self.info.notes + _gaps(voxels))
                )
                for frame, voxels in zip(frames, self.read(frames, cancel), strict=True)
            ]


def _gaps(voxels: np.ndarray) -> tuple[str, ...]:
    if voxels.dtype.kind != "f" or (np.isfinite(voxels.min()) and np.isfinite(voxels.max())):
        return ()
    count = voxels.size - np.count_nonzero(np.isfinite(voxels))
    return (f"{count:,} of its voxels are NaN or infinite, and count as not measured.",)


def check_size(shape: Sequence[int]) -> None:
    """Refuse, before anything is allocated, a size that no real image has."""
    size = "×".join(str(side) for side in reversed(shape))
    if min(shape) < 1:
        raise RegViewerError(f"holds no voxels: its size is {size}")
    if math.prod(int(side) for side in shape) > MOST_VOXELS:
        raise RegViewerError(f"its size of {size} is past the limit of {MOST_VOXELS:,} voxels")


@contextmanager
def reading(path: Path | str | None) -> Iterator[None]:
    """Turn whatever goes wrong into one line that starts with `path`.

    Decoders raise every kind of exception on a damaged file, so none is let through.
    """
    try:
        yield
    except RegViewerError as error:
        if type(error) is not RegViewerError or str(error).startswith(f"{path}: "):
            raise
        raise RegViewerError(f"{path}: {str(error).removeprefix(f'{Path(str(path)).name}: ')}") from None
    except MemoryError:
        raise RegViewerError(f"{path}: too large for this computer's free memory") from None
    except EOFError:
        raise RegViewerError(f"{path}: the file is cut short") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise RegViewerError(f"{path}: {error.strerror.lower()}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise RegViewerError(f"{path}: damaged or not supported ({cause})") from error


@contextmanager
def noting_failure(path: Path, problems: dict[Path, str]) -> Iterator[None]:
    """Record why a file cannot be read, and go on with the next."""
    try:
        with reading(path):
            yield
    except Cancelled:
        raise
    except RegViewerError as error:
        problems[path] = str(error).removeprefix(f"{path}: ")
