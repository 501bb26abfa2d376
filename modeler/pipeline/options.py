"""The options of one solve: the model's own, and the caller's over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from backends.settings import OPTIONS, Settings
from backends.task import BadOption
from modeler.data.arrays import quoted
from modeler.errors import ModelError, did_you_mean
from modeler.syntax import tree

_PYTHON_ONLY = ("start", "callback", "executor")
_OURS = (*_PYTHON_ONLY, "multistart")  # the rest are for the numerics
_GENERAL = ("method", "tol", "abs_tol", "max_iter", "time_limit", "seed", "verbose", "projection", *_OURS)
_MAX_STARTS = 100_000


class Options:
    """Checked options. One that the caller gives as `None` counts as not given."""

    def __init__(self, program: tree.Program, given: Mapping[str, Any], inherit: bool = True) -> None:
        written = [s for s in program.statements if inherit and isinstance(s, tree.Option)]
        overriding = {name: value for name, value in given.items() if value is not None}
        self._spans = {s.name.name: s.span for s in written if s.name.name not in overriding}
        self.values = {statement.name.name: statement.value for statement in written} | overriding
        self.start = self.values.get("start")
        self.callback: Any = self.values.get("callback")
        self.executor = self.values.get("executor")
        self.solvers: Any = None  # those that a sweep keeps from one point to the next
        with self.blamed():
            _check_not_data(overriding, program)
            for name in {**self.values, **given}:
                self._check_name(name)
            self._check_objects()
            self.multistart = _start_count(self.values.get("multistart", 1))
            self.settings = Settings.from_options({n: v for n, v in self.values.items() if n not in _OURS})

    def __getstate__(self) -> dict[str, Any]:
        # Work that was sent to an executor sends no work on.
        return {**vars(self), "executor": None, "solvers": None, "values": {}}

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Refuse a bad option, at its line if it came from the model."""
        try:
            yield
        except BadOption as error:
            raise ModelError(error.cause, self._spans.get(error.option), error.fix) from None

    def _check_name(self, name: str) -> None:
        if name not in OPTIONS and name not in _OURS:
            known = sorted({*OPTIONS, *_OURS})
            begun = [each for each in known if name.lower().startswith(each)]  # as `tolerance` begins `tol`
            fix = did_you_mean(name, known) or did_you_mean(max(begun, key=len, default=""), begun)
            fix = fix or f"the options are {', '.join(known)}"
            raise BadOption(name, f"there is no option `{name}`", fix)
        if name in _PYTHON_ONLY and name in self._spans:
            raise BadOption(name, f"`{name}` cannot be set in a model", "pass it to `solve` in Python")

    def _check_objects(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise BadOption("callback", "`callback` is not a function", "pass one that takes one argument")
        if self.executor is not None and (
            isinstance(self.executor, type) or not hasattr(self.executor, "submit")
        ):
            fix = "pass a `concurrent.futures` executor, such as `ProcessPoolExecutor()`"
            raise BadOption("executor", "`executor` is not an executor", fix)


def _start_count(value: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and float(value).is_integer() and 1 <= float(value) <= _MAX_STARTS:
            return int(float(value))
    cause = f"`multistart` cannot be {quoted(value)}"
    raise BadOption("multistart", cause, f"give the number of starting points, from 1 to {_MAX_STARTS:,}")


def _check_not_data(given: Mapping[str, Any], program: tree.Program) -> None:
    """`gamma=0.3` may be meant for a `param` or for a method. Beside a method's name, it is the method's."""
    for name in (s.name.name for s in program.statements if isinstance(s, tree.Param)):
        if name not in given or name in _GENERAL:
            continue
        fix = f'for the `param`, write `data={{"{name}": ...}}` or `--data {name}=...`'
        if name not in OPTIONS:
            raise BadOption(name, f"`{name}` is a `param`, not an option", fix)
        if "method" not in given and "projection" not in given:
            fix += "; for the option, also name the method that it tunes"
            raise BadOption(name, f"`{name}` is both a `param` of the model and an option of a method", fix)
