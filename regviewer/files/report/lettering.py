"""Any text as a reportlab paragraph's markup: it stays text, and no letter is silently lost."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from html import escape
from itertools import groupby

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

from regviewer.paths import RESOURCES

FONT, BOLD = "DejaVuSans", "VeraBd"  # the bold one comes with reportlab, and is for our own words only
# Fonts that PDF viewers supply, each with an encoding that holds the same letters.
EAST_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}
RIGHT_TO_LEFT = re.compile(r"[\u05d0-\u065f]+(?:[ ,^]+[\u05d0-\u065f]+)*")


@cache
def register_fonts() -> None:
    pdfmetrics.registerFont(TTFont(FONT, str(RESOURCES / "fonts" / f"{FONT}.ttf")))
    pdfmetrics.registerFont(TTFont(BOLD, f"{BOLD}.ttf"))
    for name in EAST_ASIAN:
        pdfmetrics.registerFont(UnicodeCIDFont(name))


def markup(text: str) -> str:
    """A letter that no font has is spelled as its code, such as [U+0E01]."""
    text = RIGHT_TO_LEFT.sub(lambda found: found[0][::-1], unicodedata.normalize("NFC", text))
    parts = []
    for font, letters in groupby((each if each.isprintable() else " " for each in text), _font_for):
        run = "".join(each if font else f"[U+{ord(each):04X}]" for each in letters)
        parts.append(f'<font name="{font}">{escape(run)}</font>' if font in EAST_ASIAN else escape(run))
    return "".join(parts)


def _font_for(letter: str) -> str | None:
    if ord(letter) <= 0xFFFF and ord(letter) in pdfmetrics.getFont(FONT).face.charToGlyph:
        return FONT
    return next((name for name, encoding in EAST_ASIAN.items() if letter.encode(encoding, "ignore")), None)
