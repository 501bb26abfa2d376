"""LIBSVM's text format: on each line a target, then `index:value` for the features that are not zero."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from modeler.data.arrays import fit_shape, from_sparse, quoted
from modeler.data.labelled import Labelled
from modeler.data.request import Request
from modeler.errors import ModelError
from modeler.limits import check_entries

_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3})?"
_LINE = re.compile(rf"[ \t]*+({_NUMBER})(?:[ \t]++qid:[0-9]++)?((?:[ \t]++[0-9]{{1,12}}:{_NUMBER})*+)[ \t]*+")
_TIME = re.compile(r"\s*\d\d?:\d\d")
_TARGETS, _FEATURES = ("y", "b", "labels", "targets"), ("x", "a", "features")


def is_libsvm(text: str) -> bool:
    """Judged by the first lines. `5 10:30` alone is a number and a time of day."""
    lines = [line for each in text[:100_000].splitlines()[:20] if (line := each.partition("#")[0].strip())]
    features = [found[2] for line in lines if (found := _LINE.match(line)) and found[2]]
    return 2 * len(features) >= len(lines) and not all(map(_TIME.fullmatch, features))


class LibsvmFile:
    def __init__(self, text: str, source: str) -> None:
        self.source, self.lines, targets, pairs = source, [], [], []
        for number, line in enumerate(text.splitlines(), 1):
            if not (line := line.partition("#")[0].strip()):
                continue
            if not (found := _LINE.fullmatch(line)):
                first, *rest = line.split()
                words = (word for word in rest if not _LINE.fullmatch(f"0 {word}"))
                word = next(words, line) if _LINE.fullmatch(first) else first
                cause = f"{source}, row {number}: {quoted(word)} is not in LIBSVM's format"
                raise ModelError(cause, fix="write one number, then pairs such as `3:0.5`, parted by spaces")
            self.lines.append(number)
            targets.append(float(found[1]))
            pairs.append(found[2])
        numbers = np.fromstring("".join(pairs).replace(":", " "), sep=" ")
        self.targets, self.columns, self.entries = (
            np.array(targets),
            numbers[::2].astype(np.int64),
            numbers[1::2],
        )
        self.rows = np.repeat(np.arange(len(pairs)), [each.count(":") for each in pairs])

    def read(self, request: Request) -> Labelled:
        name = request.wanted.lower()
        if len(request.keys) > 1 or (
            (request.keys or request.shape is None) and name not in _TARGETS + _FEATURES
        ):
            fix = 'write `["features"]` or `["targets"]` after the file name, or declare a matrix or a vector'
            raise ModelError(f"{self.source} is a LIBSVM file, which holds features and targets", fix=fix)
        wants_targets = name in _TARGETS if request.keys or request.shape is None else request.axes != 2
        request.place = f"the {'targets' if wants_targets else 'features'} in {self.source} (LIBSVM)"
        data = (
            Labelled(self.targets.copy(), (None,))
            if wants_targets
            else from_sparse(self._matrix(request), self.source)
        )
        return fit_shape(data, request.shape, request.place)

    def _matrix(self, request: Request) -> Any:
        from scipy.sparse import coo_array

        first = int(self.columns.min(initial=1))
        if not first:
            request.notes.append(
                f"{self.source} has a feature 0, so its feature k is column k + 1 of `{request.name}`."
            )
        # Features that no row of a test set has still count, where the declaration knows their number.
        declared = request.shape[1] if request.shape and len(request.shape) == 2 else None
        width = max(int(self.columns.max(initial=0)) - first + 1, declared or 0)
        check_entries(width, self.source)
        order = np.lexsort((self.columns, self.rows))
        twice = order[1:][(np.diff(self.columns[order]) == 0) & (np.diff(self.rows[order]) == 0)]
        if len(twice):
            row, feature = self.lines[self.rows[twice[0]]], self.columns[twice[0]]
            cause = f"{self.source}, row {row}: feature {feature} is given twice"
            raise ModelError(cause, fix="remove one")
        return coo_array((self.entries, (self.rows, self.columns - first)), shape=(len(self.targets), width))
