"""Model files, decoded as people save them."""

from __future__ import annotations

import re
from pathlib import Path

from modeler.decoding import decode
from modeler.errors import ModelError, did_you_mean
from modeler.limits import MAX_MODEL_CHARACTERS

_MAX_BYTES = 4 * MAX_MODEL_CHARACTERS + 4
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_model(path: Path) -> str:
    """The text of a model file, with `\\n` line ends."""
    text = decode(_read_bytes(path))
    cause, fix = f"`{path}` is not a plain text file", "save the model as plain text, in UTF-8"
    if text is None or text.startswith(("{\\rtf", "%PDF")):
        raise ModelError(cause, fix=fix)
    text = normalise_line_ends(text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ModelError(cause, fix=fix, note=f"line {line} holds the control code U+{ord(control[0]):04X}")
    return text


def normalise_line_ends(text: str) -> str:
    """Also those that word processors use, which would otherwise let a comment swallow the next line."""
    return re.sub("\r\n|[\r\x0b\x85\u2028\u2029]", "\n", text.removeprefix("\ufeff"))


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise ModelError(f"`{path}` is a folder, not a model file", fix="name an `.opt` file inside it")
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        near = did_you_mean(path.name, (sibling.name for sibling in path.parent.glob("*.opt*")))
        fix = near or f"check the path; it leads to `{path.absolute()}`"
        raise ModelError(f"the model file `{path}` does not exist", fix=fix) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        fix = "check the path, and that you may read the file"
        raise ModelError(f"cannot read the model file `{path}`: {reason}", fix=fix) from None
    if len(data) > _MAX_BYTES:
        raise ModelError(
            f"`{path}` is too large for a model: the limit is {MAX_MODEL_CHARACTERS:,} characters",
            fix="if it holds data, read it from a model with `param ... from`",
        )
    return data
