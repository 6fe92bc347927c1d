"""The stored pixels of one file: read directly where they are plain, and decoded where they are not."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.dicom.elements import DEFLATED, Header, quietly
from regviewer.files.source import MOST_FRAMES, check_size

# The usual compressions of a PACS. imagecodecs releases Python's lock, and is ten times as fast on the first.
LOSSLESS_JPEG, JPEG_2000 = "jpeg8_decode", "jpeg2k_decode"
CODECS = {f"1.2.840.10008.1.2.4.{n}": LOSSLESS_JPEG for n in (57, 70)} | {
    f"1.2.840.10008.1.2.4.{n}": JPEG_2000 for n in (90, 91)
}


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Pixels:
    path: Path
    syntax: str
    frames: int
    shape: tuple[int, ...]  # of a decoded frame, with a last axis of three for colour
    dtype: np.dtype  # once decoded, in the file's byte order if `offset` is known
    bits: int
    unused_bits: int
    offset: int | None  # None where pydicom is needed
    codec: str  # the function of imagecodecs that unpacks a frame; empty for plain pixels

    @classmethod
    def described_by(cls, header: Header, path: Path) -> Pixels:
        tags = header.elements
        rows, columns, bits = (tags.binary(name) for name in ("Rows", "Columns", "BitsAllocated"))
        frames = int(tags.number("NumberOfFrames", 1)) or 1
        check_size((frames, rows, columns))
        if frames > MOST_FRAMES:
            raise RegViewerError(f"has {frames:,} frames; the limit is {MOST_FRAMES:,}")
        samples, photometric = (
            tags.binary("SamplesPerPixel", default=1),
            tags.text("PhotometricInterpretation"),
        )
        if bits not in (1, 8, 16, 32, 64) or samples not in (1, 3):
            raise RegViewerError(f"pixels of {samples} × {bits} bits are not supported")
        stored_samples = 2 if photometric == "YBR_FULL_422" else samples
        needed = 1 if header.encapsulated else frames * rows * columns * stored_samples * bits // 8
        if header.pixel_bytes < needed:
            raise EOFError

        kind = "f" if header.pixel_kind == "f" else "i" if tags.binary("PixelRepresentation") else "u"
        dtype = np.dtype(f"{kind}{max(1, bits // 8)}")
        palette, table = photometric == "PALETTE COLOR", bool(tags.raw("ModalityLUTSequence"))
        if palette or table:
            dtype = np.dtype(np.uint8 if palette else np.uint16)
        colour = palette or samples == 3
        swapped_pairs = tags.order == ">" and bits != 16
        codec = CODECS.get(header.syntax, "") if header.encapsulated and bits in (8, 16) else ""
        packed = (header.encapsulated and not codec) or header.syntax == DEFLATED
        direct = not (colour or table or packed or swapped_pairs)
        return cls(
            path,
            header.syntax,
            frames,
            (rows, columns, 3) if colour else (rows, columns),
            np.dtype(tags.order + dtype.str[1:]) if direct else dtype,
            bits,
            0 if kind == "f" else max(0, bits - (tags.binary("BitsStored") or bits)),
            header.pixel_offset if direct else None,
            codec,
        )


class FrameReader:
    """Reads frames one after another, and keeps the last file that pydicom had to open."""

    def __init__(self) -> None:
        self._opened: tuple[Pixels, Any] | None = None

    def __call__(self, pixels: Pixels, index: int, into: np.ndarray | None = None) -> np.ndarray:
        """One frame's stored values. They lie in the memory of `into` where that spares a copy."""
        if pixels.offset is None or pixels.codec:
            frame = None if pixels.offset is None else _unpack(pixels, pixels.offset, index)
            return self._decode(pixels, index) if frame is None else frame
        count = pixels.shape[0] * pixels.shape[1]
        with pixels.path.open("rb") as file:
            if pixels.bits == 1:  # frames follow on without regard to whole bytes
                first, spare = divmod(index * count, 8)
                file.seek(pixels.offset + first)
                packed = np.frombuffer(file.read((spare + count + 7) // 8), np.uint8)
                return np.unpackbits(packed, bitorder="little")[spare : spare + count].reshape(pixels.shape)
            native = pixels.dtype.newbyteorder("=")
            fits = into is not None and into.shape == pixels.shape and into.itemsize == native.itemsize
            frame = into.view(native) if into is not None and fits else np.empty(pixels.shape, native)
            file.seek(pixels.offset + index * frame.nbytes)
            if file.readinto(frame.data) < frame.nbytes:
                raise EOFError
        if not pixels.dtype.isnative:
            frame.byteswap(inplace=True)
        return _without_unused_bits(frame, pixels)

    @quietly()
    def _decode(self, pixels: Pixels, index: int) -> np.ndarray:
        import pydicom
        from pydicom.pixels import apply_color_lut, apply_modality_lut, pixel_array

        if self._opened is None or self._opened[0] is not pixels:
            self._opened = pixels, pydicom.dcmread(pixels.path, force=True)
            self._opened[1].file_meta.add_new("TransferSyntaxUID", "UI", pixels.syntax)
        dataset = self._opened[1]
        frame = pixel_array(dataset, index=index)
        if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
            frame = apply_color_lut(frame, dataset)[..., :3]
            frame = frame >> 8 if frame.max() > 255 else frame
        elif dataset.get("ModalityLUTSequence"):
            frame = apply_modality_lut(frame, dataset)
        return frame.astype(pixels.dtype, copy=False).reshape(pixels.shape)


def _unpack(pixels: Pixels, offset: int, index: int) -> np.ndarray | None:
    """None where the stream and the header disagree: pydicom knows how vendors get that wrong."""
    import imagecodecs
    from pydicom.encaps import get_frame

    try:
        with pixels.path.open("rb") as file:
            file.seek(offset)
            frame = getattr(imagecodecs, pixels.codec)(get_frame(file, index, number_of_frames=pixels.frames))
    except (RuntimeError, ValueError):
        return None
    if frame.shape != pixels.shape or frame.itemsize != pixels.dtype.itemsize:
        return None
    if pixels.codec == LOSSLESS_JPEG:  # it has no signed numbers
        return _without_unused_bits(frame.view(pixels.dtype), pixels)
    return frame if frame.dtype == pixels.dtype else None


def _without_unused_bits(frame: np.ndarray, pixels: Pixels) -> np.ndarray:
    """They may hold an overlay, or lack the sign."""
    if pixels.unused_bits:
        frame <<= pixels.unused_bits
        frame >>= pixels.unused_bits
    return frame
