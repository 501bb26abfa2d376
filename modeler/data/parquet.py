"""Parquet files, through PyArrow."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from modeler.data.grid import Grid
from modeler.data.mappings import to_label
from modeler.data.numerals import read_number
from modeler.extras import import_extra
from modeler.limits import check_entries


def read_parquet(path: Path, source: str) -> Grid:
    """The table below a header row. pandas' index comes first, as it does in a CSV file."""
    parquet = import_extra("pyarrow.parquet", "parquet", f"reading {source}")
    import pyarrow as arrow

    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        check_entries(file.metadata.num_rows * file.metadata.num_columns, source, copies=4)
        table = file.read()
    index = [
        name
        for name in (table.schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(name, str)
    ]
    order = sorted(range(table.num_columns), key=lambda j: table.column_names[j] not in index)
    columns = [table.column(j) for j in order]
    header = [
        "" if name.startswith("__index_level_") else name for name in (table.column_names[j] for j in order)
    ]

    @functools.cache
    def texts(j: int) -> list[str]:
        return [header[j], *("" if cell is None else to_label(cell) for cell in columns[j].to_pylist())]

    @functools.lru_cache(maxsize=256)
    def cells(row: int) -> list[str]:
        values = [column[row - 1].as_py() for column in columns] if row else header
        return ["" if value is None else to_label(value) for value in values]

    values = np.full((table.num_rows + 1, len(columns)), np.nan)
    kinds = arrow.types.is_integer, arrow.types.is_floating, arrow.types.is_boolean, arrow.types.is_decimal
    for j, column in enumerate(columns):
        if any(is_kind(column.type) for is_kind in kinds):
            values[1:, j] = column.cast(arrow.float64(), safe=False).to_numpy()
        elif any(not np.isnan(read_number(str(cell), ".")) for cell in column[:50].to_pylist()):
            values[1:, j] = [np.nan if "," in text else read_number(text, ".") for text in texts(j)[1:]]
    return Grid(source, cells, range(len(values)), values, set(), whole_column=texts, headed=True)
