"""Reading a data file that holds text."""

from __future__ import annotations

import re
from pathlib import Path

from modeler.decoding import decode
from modeler.errors import ModelError
from modeler.limits import check_entries

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, source: str) -> str:
    check_entries(path.stat().st_size / 8, source, copies=4)
    text = decode(path.read_bytes())
    if text is None or "\0" in text or _CONTROL.search(text, 0, 2000):
        fix = "save it as UTF-8 text, or give it the extension of its real format"
        raise ModelError(f"{source} is not a text file", fix=fix)
    return text
