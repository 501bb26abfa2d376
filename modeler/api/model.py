"""A model before it has data, and the functions that find one in a file or a string."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modeler.api.problem import Problem
from modeler.binding.binder import bind
from modeler.binding.builtins import ARITIES, SET_NAMES
from modeler.data.files import program_text
from modeler.data.programs import program_format
from modeler.errors import ModelError
from modeler.limits import refusing_exhaustion
from modeler.pipeline.rounded import with_rounding_undone
from modeler.syntax.names import check_names
from modeler.syntax.parser import parse_text
from modeler.syntax.reading import read_model
from modeler.syntax.tree import IndexSet, Param

if TYPE_CHECKING:
    from modeler.api.explanation import Explanation
    from modeler.pipeline.rounded import with_rounding_undone
from modeler.report.result import Result

Data = Mapping[str, Any]


class Model:
    """A model whose syntax and names are checked. Make one with `modeler.load` or `modeler.parse`."""

    __module__ = "modeler"

    def __init__(self, _text: str, _name: str = "<model>", _folder: Path | None = None) -> None:
        self._program = parse_text(_text, _name)
        check_names(self._program, ARITIES, SET_NAMES)
        self._folder = _folder or Path.cwd()

    @property
    def text(self) -> str:
        return self._program.source.text

    def bind(self, data: Data | None = None) -> Problem:
        """Fill in the data: check shapes, derive the gradient and recognise the feasible set."""
        values = as_data(data)
        with refusing_exhaustion():
            model = with_rounding_undone(
                bind(self._program, values, self._folder),
                lambda repairs: bind(self._program, {**values, **repairs}, self._folder),
            )
            return Problem(self._program, model, self._inputs(values))

    def _inputs(self, data: Data) -> tuple[str, ...]:
        """The data files that the model names or the caller gives, whatever the current folder becomes."""
        named: list[str | Path] = [
            self._folder / s.file.value
            for s in self._program.statements
            if isinstance(s, Param | IndexSet) and s.file
        ]
        given = [os.fsdecode(value) for value in data.values() if isinstance(value, str | os.PathLike)]
        return tuple(os.path.abspath(os.path.expanduser(path)) for path in (*named, *given))

    def solve(self, data: Data | None = None, **options: Any) -> Result:
        """Bind the data, then solve."""
        return self.bind(data).solve(**options)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.text, self._program.source.name, self._folder)

    def __repr__(self) -> str:
        return self.text.strip()

    def _repr_latex_(self) -> str:
        from modeler.syntax.latex import program_to_latex

        return f"$$\n{program_to_latex(self._program)}\n$$"


ModelSource = str | os.PathLike[str] | Model


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file, or an .mps, .qps or .lp file. A model's data files are found relative to it."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"a path is needed, not {_kind(path)}", fix='write `modeler.load("model.opt")`')
    if isinstance(path, str) and "\n" in path.strip():
        raise ModelError("this is the text of a model, not a path", fix="use `modeler.parse` for text")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    return Model(model_text(file), str(file), file.absolute().parent)


def model_text(file: Path) -> str:
    """A model file's text; for an .mps, .qps or .lp file, that of the model which reads it."""
    return program_text(file) if program_format(file) and os.path.isfile(file) else read_model(file)


def parse(text: str) -> Model:
    """Read model text. Its data files are found relative to the current folder."""
    if not isinstance(text, str):
        raise ModelError(f"model text is needed, not {_kind(text)}", fix="use `modeler.load` for a file")
    if _is_path(text) and " " not in text.strip():
        raise ModelError(f"`{text}` is a path, not the text of a model", fix="use `modeler.load` for a file")
    return Model(text)


def solve(source: ModelSource, data: Data | None = None, **options: Any) -> Result:
    """Solve a model, given as a path, as text or as a `Model`."""
    return as_model(source).solve(data, **options)


def explain(source: ModelSource, data: Data | None = None, **options: Any) -> Explanation:
    """What is derived from a model and how it would be solved, without solving it."""
    return as_model(source).bind(data).explain(**options)


def as_model(source: ModelSource) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, os.PathLike) or isinstance(source, str) and _is_path(source):
        return load(source)
    if not isinstance(source, str):
        raise ModelError(f"a model is needed, not {_kind(source)}", fix="pass a path, or the model's text")
    if len(source.split()) == 1 and os.path.exists(source):
        raise ModelError(
            f"`{source}` does not end in `.opt`, so it would be read as the text of a model",
            fix="pass it as a `pathlib.Path`, or to `modeler.load`",
        )
    return Model(source)


def as_data(data: Data | None) -> dict[str, Any]:
    """Anything with names for keys will do, such as a DataFrame or an open `.npz` file."""
    if data is None:
        return {}
    if not hasattr(data, "keys"):
        raise ModelError(
            f"`data` must map names to values, but it is {_kind(data)}", fix='write `data={"A": A, "b": b}`'
        )
    values = dict(data)
    for name in values:
        if not isinstance(name, str):
            raise ModelError(f"the key {name!r} of `data` is not a string", fix="use the name of a `param`")
    return values


def _is_path(text: str) -> bool:
    return len(text.splitlines()) == 1 and (text.lower().endswith(".opt") or bool(program_format(Path(text))))


def _kind(value: object) -> str:
    return f"a value of type `{type(value).__name__}`"
