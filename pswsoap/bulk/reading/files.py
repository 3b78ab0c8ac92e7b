# SHIM
from dataclasses import replace
from pathlib import Path

from pswsoap.bulk.reading import Hidden, ReadOptions, Table, find_layout, read_table


def load(source: Path | bytes, options: ReadOptions) -> Table:
    table = read_table(source, options)
    if table.hidden:
        kept = {row.number for row in find_layout(table, options).rows}
        rows = find_layout(table, replace(options, hidden=Hidden.INCLUDE)).rows
        return replace(table, dropped=frozenset(row.number for row in rows) - kept)
    return table


parse = load
