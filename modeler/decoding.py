"""From the bytes of a model or a data file to its text."""

from __future__ import annotations

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SAMPLE_BYTES = 4000


def decode(raw: bytes) -> str | None:
    """UTF-8, UTF-16 or UTF-32, with or without a mark; else Windows-1252. `None` for broken UTF-16 or 32.

    Legacy code pages agree on ASCII, so taking the wrong one can only misspell a name or a label.
    """
    if encoding := _wide_encoding(raw):
        text = _attempt(raw, encoding)
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        # Line by line, since an old editor may have added its own lines to a UTF-8 file.
        text = _attempt(raw, "utf-8") or "".join(map(_utf8_or_legacy, raw.splitlines(keepends=True)))
    return text and text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z


def _wide_encoding(raw: bytes) -> str | None:
    sample = raw[:_SAMPLE_BYTES]
    marked = next((encoding for mark, encoding in _MARKED.items() if sample.startswith(mark)), None)
    if marked or 10 * sample.count(0) <= len(sample):
        return marked
    # Much of any file is ASCII, which the wrong width or byte order turns into zeros or other characters.
    readings = {encoding: sample.decode(encoding, "replace") for encoding in _WIDE}
    scores = {
        name: len(text.encode("ascii", "ignore")) for name, text in readings.items() if "\0" not in text
    }
    return max((name for name in scores if scores[name]), key=scores.__getitem__, default=None)


def _utf8_or_legacy(line: bytes) -> str:
    # Windows-1252 leaves five codes unused; Latin-1 keeps them apart.
    return (
        _attempt(line, "utf-8")
        or _attempt(line, "cp1252")
        or "".join(_attempt(bytes([code]), "cp1252") or chr(code) for code in line)
    )


def _attempt(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None
