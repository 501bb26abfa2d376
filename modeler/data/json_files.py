"""JSON files: one array, or an object of named arrays."""

from __future__ import annotations

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

from modeler.data.arrays import from_nested, quoted
from modeler.data.decoding import read_text
from modeler.data.labelled import Labelled, Shape
from modeler.data.mappings import from_mapping, from_records, to_labels
from modeler.data.named import chosen_array
from modeler.data.numerals import read_number
from modeler.data.request import Request
from modeler.errors import ModelError


def _parse(path: Path, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ModelError(f"{source} has the key {quoted(repeated)} twice", fix="remove or rename one")
        return members

    try:
        return json.loads(read_text(path, source), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"{source}, row {error.lineno}, column {error.colno}: this is not JSON ({error.msg.lower()})",
            fix="JSON has double quotes, decimal points, no comments and no comma after a last item",
        ) from None


def _is_split_table(value: Any) -> bool:
    """Whether this is what pandas writes with `orient="split"`."""
    return (
        isinstance(value, dict)
        and "data" in value
        and len(value) > 1
        and (
            set(value) <= {"data", "index", "columns", "name"}
            and all(isinstance(value[part], list) for part in set(value) - {"name"})
        )
    )


def _names(document: Any) -> list[str]:
    if not isinstance(document, dict) or _is_split_table(document):
        return []
    return [key for key, value in document.items() if not isinstance(value, str) or _is_numeral(value)]


def json_names(path: Path, source: str) -> list[str]:
    return _names(_parse(path, source))


def read_json(path: Path, source: str, request: Request) -> Labelled:
    document, key, shape, wanted = _parse(path, source), request.key, request.shape, request.wanted
    if _is_records(document) or _is_split_table(document):
        if key is None and (shape is None or len(shape) == 2):
            return _array(document, source)
        if isinstance(document, list):
            columns = from_records(document, source)[0]
            if wanted in document[0] and wanted not in columns:
                raise ModelError(
                    f"the field {quoted(wanted)} of {source} holds text", fix="name a field of numbers"
                )
            document = columns
        elif "columns" in document and len(document["data"]) > 1:
            rows = document.get("index", range(len(document["data"])))
            pairs = zip(document["columns"], zip(*document["data"], strict=True), strict=True)
            document = {str(label): dict(zip(rows, column, strict=True)) for label, column in pairs}
    names = _names(document)
    if names and wanted in document:
        return _array(document[chosen_array([wanted], source, request)], request.place)
    if key is None and (not names or _is_labelled_array(document, shape)):
        return _array(document, source)
    if not names:
        raise ModelError(f"{source} holds one array, without a name", fix=f'remove `["{key}"]`')
    chosen = chosen_array(names, source, request)
    return _array(document[chosen], f"{quoted(chosen)} in {source}")


def _is_labelled_array(document: dict[str, Any], shape: Shape | None) -> bool:
    """Whether an object's keys are labels, rather than the names of separate arrays."""
    values = list(document.values())
    if shape is not None and len(shape) == 2:
        return len(values) > 1 and all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values)
    return shape is not None and len(shape) == 1 and not any(isinstance(v, list | dict) for v in values)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _is_numeral(text: str) -> bool:
    return "," not in text and not math.isnan(read_number(text, "."))


def _with_numbers(value: Any) -> Any:
    """Read numbers in quotes: strict JSON has no other way to write `inf`."""
    if isinstance(value, str):
        return read_number(value, ".") if _is_numeral(value) else value
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list) and not set(map(type, value)) <= {float, int}:
        return [_with_numbers(item) for item in value]
    return value


def _array(value: Any, what: str) -> Labelled:
    if _is_split_table(value):
        data = from_nested(_with_numbers(value["data"]), what)
        axes = zip(("index", "columns"), data.values.shape, strict=False)
        labels = [to_labels(value[part]) if len(value.get(part, ())) == size else None for part, size in axes]
        return Labelled(data.values, tuple(labels))
    if _is_records(value):
        columns, labelled = from_records(value, what)
        data = from_mapping(_with_numbers(columns), what)
        return data if labelled else Labelled(data.values, (None, *data.labels[1:]))
    value = _with_numbers(value)
    return from_mapping(value, what) if isinstance(value, dict) else from_nested(value, what)
