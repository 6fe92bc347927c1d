"""A DICOM header as raw bytes by tag, of which only those asked for are ever decoded.

A study has thousands of headers, and this walk takes about a tenth of the time of pydicom's.
pydicom still decodes text that is not ASCII.
"""

from __future__ import annotations

import os
import struct
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from regviewer.errors import RegViewerError
from regviewer.files.dicom.tags import TAGS

IMPLICIT, EXPLICIT = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
DEFLATED, BIG_ENDIAN = "1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.2"
FIRST_READ = 16_384  # bytes: enough for most headers
MOST_HEADER_BYTES = 2**29
UNDEFINED = 0xFFFF_FFFF
ITEM, ITEM_END, SEQUENCE_END = 0xFFFE_E000, 0xFFFE_E00D, 0xFFFE_E0DD
PIXEL_TAGS = {0x7FE0_0008: "f", 0x7FE0_0009: "f", 0x7FE0_0010: "i"}  # floats or integers
LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
LAYOUTS = {
    order: [struct.Struct(order + fields).unpack_from for fields in ("HHI", "HH2sH", "I")] for order in "<>"
}

_filters = threading.RLock()  # Python's warning filters belong to all threads


@contextmanager
def quietly() -> Iterator[None]:
    """pydicom and nibabel warn about every vendor's habits, and may quote a patient's name in doing so."""
    with _filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom|nibabel|regviewer.files")
        yield


@dataclass(frozen=True, slots=True, repr=False)
class Elements:
    """A data set, or one item of a sequence. An absent or malformed value reads as empty."""

    values: dict[int, bytes]
    order: str = "<"
    explicit: bool = True
    charset: bytes = b""

    def raw(self, keyword: str) -> bytes:
        return self.values.get(TAGS[keyword], b"")

    def text(self, keyword: str) -> str:
        raw = self.raw(keyword).strip(b" \0")
        if raw.isascii() and b"\x1b" not in raw:
            return raw.decode()
        return _decode(raw, self.charset).strip()

    def numbers(self, keyword: str) -> tuple[float, ...]:
        """The values of a decimal or integer string."""
        try:
            raw = self.raw(keyword).strip(b" \0").replace(b",", b".")  # some exports follow their locale
            values = tuple(map(float, raw.split(b"\\"))) if raw else ()
        except ValueError:
            return ()
        return values if abs(sum(values)) < float("inf") else ()

    def number(self, keyword: str, default: float = 0.0) -> float:
        return (*self.numbers(keyword), default)[0]

    def binary(self, keyword: str, code: str = "H", default: float = 0) -> int:
        """The first value of a binary element, whose type is this `struct` code."""
        raw = self.raw(keyword)
        fits = len(raw) >= struct.calcsize(code)
        return struct.unpack_from(self.order + code, raw)[0] if fits else default  # type: ignore[return-value]

    def private(self, group: int, creator: bytes, element: int) -> bytes:
        """A vendor's element, in whichever block its creator reserved."""
        for block in range(0x10, 0x100):
            if self.values.get(group << 16 | block, b"").strip(b" \0") == creator:
                return self.values.get(group << 16 | block << 8 | element, b"")
        return b""

    def items(self, sequence: str | bytes) -> list[Elements]:
        """The items of a sequence, given by keyword or as its bytes."""
        raw = self.raw(sequence) if isinstance(sequence, str) else sequence
        found, _ = _walk_items(raw, 0, len(raw), self.order, self.explicit)
        return [Elements(values, self.order, explicit, self.charset) for values, explicit in found]

    def including(self, others: list[Elements]) -> Elements:
        """These values, overridden by those of the others."""
        values = dict(self.values)
        for other in others:
            values.update(other.values)
        return replace(self, values=values)


@dataclass(frozen=True, slots=True, repr=False)
class Header:
    elements: Elements
    syntax: str
    pixel_kind: str  # "i" or "f"; empty where there are no pixels
    pixel_offset: int
    pixel_bytes: int  # as many as the file really holds
    encapsulated: bool


def looks_like_dicom(start: bytes) -> bool:
    """By the first 132 bytes. With no preamble, a file opens on a low element of group 2 or 8."""
    if start[128:132] == b"DICM":
        return True
    if len(start) < 8:
        return False
    group, element, length = LAYOUTS["<"][0](start)
    return group in (2, 8) and element <= 0x20 and (length < 256 or _has_vr(start, 0))


def read_header(path: Path) -> Header | None:
    """Everything before the pixels, or None if this is not DICOM. Raises EOFError if it is cut short."""
    with path.open("rb", buffering=0) as file:
        raw = file.read(FIRST_READ)
        if not looks_like_dicom(raw):
            return None
        size = os.fstat(file.fileno()).st_size
        while True:
            try:
                return _parse(file, raw, size)
            except (EOFError, struct.error):
                if len(raw) >= MOST_HEADER_BYTES:
                    raise RegViewerError("its header is too large") from None
                file.seek(len(raw))
                more = file.read(min(7 * len(raw), MOST_HEADER_BYTES - len(raw)))
                if not more:
                    raise EOFError from None
                raw += more


def _parse(file: BinaryIO, raw: bytes, size: int) -> Header:
    at = 132 if raw[128:132] == b"DICM" else 0
    meta, at = _walk(raw, at, size, "<", _has_vr(raw, at), stop=0x0003_0000)
    syntax = Elements(meta).text("TransferSyntaxUID")
    if syntax == DEFLATED:
        file.seek(at)
        raw = zlib.decompressobj(-zlib.MAX_WBITS).decompress(file.read(MOST_HEADER_BYTES), MOST_HEADER_BYTES)
        at, size = 0, len(raw)
    order = ">" if syntax == BIG_ENDIAN else "<"
    explicit = _has_vr(raw, at)  # the bytes are more reliable than the syntax that they claim
    values, at = _walk(raw, at, size, order, explicit, stop=min(PIXEL_TAGS))
    elements = Elements(meta | values, order, explicit, values.get(TAGS["SpecificCharacterSet"], b""))
    syntax = syntax or (EXPLICIT if explicit else IMPLICIT)
    if at == size:
        return Header(elements, syntax, "", at, 0, False)
    group, element, _ = LAYOUTS[order][0](raw, at)
    at += 12 if explicit else 8
    (length,) = LAYOUTS[order][2](raw, at - 4)
    held = _fragment_bytes(file, at, size) if length == UNDEFINED else min(length, size - at)
    return Header(elements, syntax, PIXEL_TAGS.get(group << 16 | element, ""), at, held, length == UNDEFINED)


def _fragment_bytes(file: BinaryIO, start: int, size: int) -> int:
    """The length of compressed pixels, or zero if the file ends within them."""
    at = start
    while at + 8 <= size:
        file.seek(at)
        group, element, length = LAYOUTS["<"][0](file.read(8))
        if group << 16 | element != ITEM:
            break
        at += 8 + length
    return at - start if at <= size else 0


def _has_vr(raw: bytes, at: int) -> bool:
    letters = raw[at + 4 : at + 6]
    return letters.isalpha() and letters.isupper()


def _walk(
    raw: bytes, at: int, end: int, order: str, explicit: bool, stop: int = ITEM_END
) -> tuple[dict[int, bytes], int]:
    """The elements from `at` up to `end` or the first tag from `stop` on, and where that was."""
    implicit_head, explicit_head, long_length = LAYOUTS[order]
    values: dict = {}
    held = len(raw)
    while at < end:
        if explicit:
            group, element, vr, length = explicit_head(raw, at)
        else:
            group, element, length = implicit_head(raw, at)
        tag = group << 16 | element
        if tag >= stop:
            break
        if not tag and not length and values:  # zeros pad the file, or stand where a copy broke off
            return values, end
        at += 8
        if explicit and vr in LONG_VRS:
            (length,) = long_length(raw, at)
            at += 4
        after = _walk_items(raw, at, UNDEFINED, order, explicit)[1] if length == UNDEFINED else at + length
        if after > held:
            raise EOFError
        values[tag] = raw[at:after]
        at = after
    return values, at


def _walk_items(
    raw: bytes, at: int, end: int, order: str, explicit: bool
) -> tuple[list[tuple[dict[int, bytes], bool]], int]:
    items = []
    while at < end:
        group, element, length = LAYOUTS[order][0](raw, at)
        at += 8
        if group << 16 | element == SEQUENCE_END:
            break
        if group << 16 | element != ITEM:
            raise RegViewerError("its header is damaged")
        inner = explicit and _has_vr(raw, at)  # a sequence marked UN holds implicit items
        if length == UNDEFINED:
            values, at = _walk(raw, at, UNDEFINED, order, inner)
            at += 8
        else:  # while only looking for the sequence's end, there is no need to look inside
            values = {} if end == UNDEFINED else _walk(raw, at, at + length, order, inner)[0]
            at += length
        items.append((values, inner))
    return items, at


def _decode(raw: bytes, charset: bytes) -> str:
    from pydicom.charset import convert_encodings, decode_bytes

    names = [name.strip(" \0") for name in charset.decode("latin-1").split("\\")]
    if not any(names):  # against the standard, but common
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")
    with quietly():
        return decode_bytes(raw, convert_encodings(names), set(b"^=\\\r\n\t"))
