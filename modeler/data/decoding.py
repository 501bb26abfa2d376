"""Reading a data file that holds text: its packing, and its encoding."""

from __future__ import annotations

import importlib
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, NamedTuple

from modeler.data.arrays import listed, quoted
from modeler.decoding import decode
from modeler.errors import ModelError
from modeler.limits import check_entries

PACKINGS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma", ".zip": "zipfile"}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_WESTERN = "cp1252"
# What Excel writes in each locale, then the pages of DOS, Unix and the old Mac.
_CODE_PAGES = (
    *(
        _WESTERN,
        "cp1250",
        "cp1251",
        "cp932",
        "gb18030",
        "cp949",
        "cp950",
        "cp1253",
        "cp1254",
        "cp1255",
        "cp1256",
    ),
    *("cp1257", "cp874", "cp850", "cp866", "koi8_r", "mac_roman"),
)
_LEGACY_WORD = re.compile(rb"[A-Za-z]*(?:[\x80-\xff][\x40-\x7e]*+ ?)++")
# Western text has few accented letters in a row, and no signs within its words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{3}|[A-Za-zÀ-ÿ][¡-¬¯±³¶¸¹¼-¿ƒ†‡ˆ‰‚„][A-Za-zÀ-ÿ]|[a-z][ŒŠŽŸ]|[£³¹][óa-z]{2}|ì[a-z]|\ufffd"
    r"|[^\x00-\x7f\xa0]{4}"
)


class NotText(ModelError):
    """The file is binary."""


class Text(NamedTuple):
    content: str
    guess: str = ""  # the code page, if it had to be guessed


def read_text(path: Path, source: str) -> str:
    return read_guessing(path, source).content


def read_guessing(path: Path, source: str, encoding: str | None = None, words: Collection[str] = ()) -> Text:
    """A file's text. The `words` that the model looks for in it are the best evidence of its code page."""
    raw, guess = read_bytes(path, source), ""

    def code_page(lines: bytes) -> str:
        nonlocal guess
        guess = _code_page(lines, words)
        return guess

    text = _decoded_as(raw, encoding, source) if encoding else decode(raw, code_page)
    if text is None or "\0" in text or _CONTROL.search(text, 0, 2000):
        fix = "save it as UTF-8 text, or give it the extension of its real format"
        raise NotText(f"{source} is not a text file", fix=fix)
    return Text(text, guess)


def _decoded_as(raw: bytes, encoding: str, source: str) -> str:
    try:
        return raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"{source}, row {row}: this is not {quoted(encoding)} text"
        raise ModelError(cause, fix="name another `encoding`, or none") from None


def _code_page(lines: bytes, words: Collection[str]) -> str:
    sample = b" ".join(dict.fromkeys(_LEGACY_WORD.findall(lines[:200_000])))
    readings = {page: lines[:200_000].decode(page, "replace").casefold() for page in _CODE_PAGES}
    sought = [word.casefold() for word in words if not word.isascii()]
    found = {page: sum(word in text for word in sought) for page, text in readings.items()}
    pages = [page for page in _CODE_PAGES if found[page] == max(found.values())]
    if len(pages) == 1 or (
        pages[0] == _WESTERN and not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace"))
    ):
        return pages[0]
    from charset_normalizer import from_bytes

    others = [page for page in pages if page != _WESTERN]
    spelt = [page for page in others if re.fullmatch(r"(?:[ -~]|[^\W\d])*", sample.decode(page, "replace"))]
    # It needs some length of text to tell languages apart.
    best = from_bytes(
        (sample + b" ") * (1 + 200 // (len(sample) + 1)), cp_isolation=spelt or others, threshold=0.5
    ).best()
    return best.encoding if best else pages[0]


def read_bytes(path: Path, source: str) -> bytes:
    """The file's content, unpacked."""
    packing = PACKINGS.get(path.suffix.lower())
    if packing is None:
        check_entries(path.stat().st_size / 8, source, copies=4)
        return path.read_bytes()
    if packing != "zipfile":
        with importlib.import_module(packing).open(path) as stream:
            return _unpacked(stream, source)
    with zipfile.ZipFile(path) as archive:
        # The World Bank packs descriptions with its tables, and the Mac packs its own.
        names = [name for name in archive.namelist() if not re.match(r"Metadata_|__MACOSX|.*/$", name)]
        if len(names) != 1:
            cause = f"{source} holds {len(names)} files, not one table"
            raise ModelError(cause, fix="unpack it", note=listed(names))
        with archive.open(names[0]) as stream:
            return _unpacked(stream, source)


def _unpacked(stream: IO[bytes], source: str) -> bytes:
    pieces: list[bytes] = []
    while piece := stream.read(2**24):
        pieces.append(piece)
        check_entries(sum(map(len, pieces)) / 8, source, copies=4)
    return b"".join(pieces)
