"""Spellings that have a meaning, but probably not the one intended."""

from __future__ import annotations

import re

from modeler.errors import Source, Span

_SKIPPED_OR_LIST = re.compile(r'#.*|"[^"\n]*"|(?P<list>\[[-+\d\s,.]*\])')
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?(?![\d.]|,\d)")


def thousands_in_lists(source: Source) -> list[str]:
    """In `[1,200, 1,500]`, the commas without a space after them seem to mean something else."""
    for found in _SKIPPED_OR_LIST.finditer(source.text) if _GROUPED.search(source.text) else ():
        text = found["list"] or ""
        number = _GROUPED.search(text)
        if number and re.search(r",[ \t]", text) and not re.search(r",\d", _GROUPED.sub("", text)):
            line, entries = Span(source, *found.span()).line, number[0].split(",")
            return [
                f"On line {line}, `{number[0]}` is read as {len(entries)} entries of its list. If that comma "
                f"separates thousands, write `{''.join(entries)}`."
            ]
    return []
