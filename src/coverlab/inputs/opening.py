"""Opens a problem's tables, and refuses names of columns and layers that none of them has."""

from collections.abc import Mapping, Sequence
from typing import Any

from coverlab.errors import InputError
from coverlab.inputs.maps.keys import for_file
from coverlab.inputs.tables.sheet import same_layer
from coverlab.inputs.tables.table import OFF, Table, read_table


def open_tables(params: Any, *keys: str) -> dict[str, Table]:
    """The tables that these keys of a family's parameters name, by its `columns` and `layer`."""
    tables = {
        key: read_table(file, params.columns, for_file(params.layer, key))
        for key in keys
        if (file := getattr(params, key))
    }
    everything = list(tables.values())
    _check_columns(params.columns or {}, everything)
    for key, table in tables.items():
        is_own = isinstance(params.layer, dict)
        _check_layer(for_file(params.layer, key), [table] if is_own else everything)
    return tables


def _check_columns(columns: Mapping[str, str], tables: Sequence[Table]) -> None:
    for role, name in columns.items():
        if name != OFF and not any(table.has_named(role) for table in tables):
            found = "; ".join(dict.fromkeys(f"{t.name} has {t.listing()}" for t in tables))
            raise InputError(
                f"problem.columns.{role}: no table has a column {name!r}. "
                + (f"{found}." if found else "Give a table, or drop the key.")
            )


def _check_layer(wanted: str | None, tables: Sequence[Table]) -> None:
    layers = [(table.name, table.sheet.layer) for table in tables]
    if wanted is not None and not any(own and same_layer(own, wanted) for _, own in layers):
        found = (f"{name} has " + (f"only {own!r}" if own else "none") for name, own in layers)
        raise InputError(
            f"problem.layer: no file has a layer {wanted!r}. {'; '.join(dict.fromkeys(found))}."
        )
