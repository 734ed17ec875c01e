"""Opens a table in Parquet, a workbook or delimited text, detecting the format from the content."""

from collections.abc import Collection, Mapping
from typing import Any

from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.delimited import read_delimited
from ray_hodge.formats.tables.parquet import is_parquet, read_parquet
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tables.workbook import is_workbook, read_workbook


def open_table(source: Source, known: Collection[str], hints: Mapping[str, Any]) -> Table:
    """Read a file as a table, whatever its format. The header is taken to be the row with the most `known` names."""
    if is_parquet(source):
        return read_parquet(source)
    if is_workbook(source):
        return read_workbook(source, known, hints.get("sheet"))
    return read_delimited(source, known, hints.get("encoding"))
