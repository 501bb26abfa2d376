"""From the bytes of a model or a data file to its text."""

from __future__ import annotations

import codecs
from collections.abc import Callable

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SAMPLE_BYTES = 4000


def decode(raw: bytes, code_page: Callable[[bytes], str] = lambda _: "cp1252") -> str | None:
    """UTF-8, UTF-16 or UTF-32, with or without a mark. `None` for broken UTF-16 or 32.

    Lines that are none of these are in the legacy `code_page` that is chosen for them.
    """
    if encoding := _wide_encoding(raw):
        text = _attempt(raw, encoding)
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        text = _attempt(raw, "utf-8")
        if text is None:
            text = _legacy(raw, code_page)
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


def _legacy(raw: bytes, code_page: Callable[[bytes], str]) -> str:
    lines = raw.splitlines(keepends=True)
    texts = [_attempt(line, "utf-8") for line in lines]
    page = code_page(b"".join(line for line, text in zip(lines, texts, strict=True) if text is None))
    if page != "cp1252" and (whole := _attempt(raw, page)):  # two-byte codes may pass for UTF-8 by chance
        return whole
    # Line by line, since an old editor may have added its own lines to a UTF-8 file. Latin-1 keeps apart
    # the codes that a page leaves unused.
    return "".join(
        text or _attempt(line, page) or "".join(_attempt(bytes([code]), page) or chr(code) for code in line)
        for line, text in zip(lines, texts, strict=True)
    )


def _attempt(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None
