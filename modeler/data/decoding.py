"""From the bytes of a text file to its text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from modeler.errors import ModelError
from modeler.limits import check_entries

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; failing those, Windows-1252.

    Legacy code pages agree on digits and separators, so taking the wrong one can only misspell a label.
    """
    check_entries(path.stat().st_size / 8, source, copies=4)
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if encoding == "utf-8" and abs(even - odd) > min(len(raw), 2000) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = "\0" if encoding != "utf-8" else _legacy_text(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\0" in text or _CONTROL.search(text, 0, 2000):
        fix = "save it as UTF-8 text, or give it the extension of its real format"
        raise ModelError(f"{source} is not a text file", fix=fix)
    return text


def _legacy_text(raw: bytes) -> str:
    """Only the bytes that are not UTF-8 are taken as Windows-1252: an edited file may mix the two."""
    legacy = {0xDC00 + b: bytes([b]).decode("cp1252", errors="ignore") or chr(b) for b in range(128, 256)}
    return raw.decode("utf-8", errors="surrogateescape").translate(legacy)
