"""Many results, one to a row: what a sweep and a comparison return."""

from __future__ import annotations

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from modeler.data.workbooks import write_workbook
from modeler.data.writing import write_table
from modeler.extras import import_extra
from modeler.report.cells import printable, table_grid
from modeler.report.html import table_html
from modeler.report.result import Result, Values
from modeler.report.saved import FORMAT_VERSION, check_destination, result_document, write_json
from modeler.report.text import aligned

TABLE_FORMATS = (".json", ".csv", ".xlsx")
_MOST_NOTES = 20


class Table(ABC):
    """`table["objective"]` is a column, and `table[0]` the first `Result`."""

    _digits: dict[str, int] = {}  # of the columns that reports round further

    def __init__(self, results: list[Result]) -> None:
        self.results = results

    @abstractmethod
    def _rows(self) -> Iterator[dict[str, Any]]: ...

    @abstractmethod
    def _figure(self) -> Any: ...

    def _remarks(self) -> list[str]:
        """Lines that reports print beneath the table."""
        return []

    def _footer(self) -> list[str]:
        notes = list(dict.fromkeys(note for result in self.results for note in result.notes))
        return [*self._remarks(), *(printable(f"Note: {note}") for note in notes[:_MOST_NOTES])]

    @cached_property
    def columns(self) -> Values:
        """Each column by name. A cell that does not apply to its row is `None`."""
        rows = list(self._rows())
        names = dict.fromkeys(name for row in rows for name in row)
        return Values("column", {name: [row.get(name) for row in rows] for name in names})

    def __getitem__(self, key: str | int | slice) -> Any:
        return self.columns[key] if isinstance(key, str) else self.results[key]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_pandas(self) -> Any:
        return import_extra("pandas", "pandas", "`to_pandas`").DataFrame(dict(self.columns))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as `.csv` or `.xlsx`, or the table and every result as `.json`."""
        path = Path(path)
        check_destination(path, TABLE_FORMATS, {each for result in self for each in result._inputs})
        if path.suffix.lower() == ".json":
            write_json(path, self._document())
        elif path.suffix.lower() == ".xlsx":
            write_workbook(path, [("table", [list(self.columns), *zip(*self.columns.values(), strict=True)])])
        else:
            rows = zip(*self.columns.values(), strict=True)
            write_table(path, list(self.columns), ([c if c == c else None for c in row] for row in rows))  # type: ignore

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure, which is also saved if a path is given."""
        from modeler.report.figures import save_figure

        figure = self._figure()
        if path is not None:
            save_figure(figure, Path(path))
        return figure

    def _document(self) -> dict[str, Any]:
        results = [result_document(result) for result in self.results]
        return {"format_version": FORMAT_VERSION, "columns": self.columns, "results": results}

    def __repr__(self) -> str:
        grid = table_grid(self.columns, self._digits)
        return "\n".join([*aligned(grid.header, grid.rows), *filter(None, [grid.title]), *self._footer()])

    def _repr_html_(self) -> str:
        grid = table_grid(self.columns, self._digits)
        lines = filter(None, [grid.title, *map(html.escape, self._footer())])
        return table_html(grid.header, grid.rows) + "".join(f"<p>{line}</p>" for line in lines)
