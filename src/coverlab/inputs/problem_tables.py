"""Opens a problem's tables, and tells the user which columns were missing, used or left unused."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import for_file
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.options import CONFIG_KEYS, OptionNames, same_layer
from coverlab.inputs.tables.sheet import Heading, some
from coverlab.inputs.tables.table import OFF, Table, read_table

_LIKE_WEIGHTS = r"(\b|tot(al)?)pop|weight|demand|people|resident|inhabitant|priorit|einwohner"
_OTHER_THINGS = re.compile(r"\b(age|date|year|time|limit|cent(re|er)|code)\b")


class _Lookalike(NamedTuple):
    """A column whose name fits `pattern` may hold `content`, which matters in the files `keys`."""

    content: str
    role: str
    keys: Sequence[str]
    pattern: str
    numeric: bool = True


_SITES = ("sites", "field")
_LOOKALIKES = (
    _Lookalike("weights", "weight", ("targets", "distances"), _LIKE_WEIGHTS),
    _Lookalike("weights", "demand", ("field",), _LIKE_WEIGHTS),
    _Lookalike(
        "normals",
        "nx",
        ("targets",),
        r"^(n|nrm) ?[xyz]$|^normals?$|\bnorm(al)?s? ?[xyz0-2]\b|\b[xyz] ?norm(al)?\b",
    ),
    _Lookalike("costs", "cost", _SITES, r"cost|price|\b(fee|rent|capex|preis|kosten|prix)\b"),
    _Lookalike("ranges", "range", (*_SITES, "existing"), r"\b(max ?)?(range|radius|reach)\b"),
    _Lookalike(
        "bearings", "bearing", ("existing",), r"\b(direction|azimuth|heading|orientation|pan)\b"
    ),
    _Lookalike(
        "fields of view", "field_of_view", ("existing",), r"\b(h?fov|aperture|view ?angle)\b"
    ),
    _Lookalike(
        "existing sensors",
        "",
        _SITES,
        r"\b(is ?)?(existing|exists|installed|predefined)\b",
        numeric=False,
    ),
    _Lookalike(
        "required sites",
        "required",
        _SITES,
        r"\b(is ?)?(required|mandatory|forced|must ?(use|open))\b",
        numeric=False,
    ),
    _Lookalike("capacities", "", _SITES, r"capacit|kapazit"),
)


def open_tables(params: Any, *keys: str) -> dict[str, Table]:
    """The tables that these keys of a family's parameters name, by its `columns` and `layer`."""
    tables = {
        key: read_table(
            file, params.columns, for_file(params.layer, key) or own_kml_layer(file, key)
        )
        for key in keys
        if (file := getattr(params, key))
    }
    everything = list(tables.values())
    check_columns(params.columns or {}, everything, CONFIG_KEYS)
    for key, table in tables.items():
        is_own = isinstance(params.layer, dict)
        check_layer(for_file(params.layer, key), [table] if is_own else everything, CONFIG_KEYS)
    return tables


def own_kml_layer(file: InputFile, key: str = "existing") -> str | None:
    """--out gives a KML file a second folder, with the fields of view."""
    is_ours = key == "existing" and b"<Folder><name>fields of view</name>" in file.data
    return "sensors" if is_ours else None


def check_columns(
    columns: Mapping[str, str], tables: Sequence[Table], options: OptionNames
) -> None:
    for role, name in columns.items():
        if name != OFF and not any(table.has_named(role) for table in tables):
            found = "; ".join(dict.fromkeys(f"{t.name} has {t.listing()}" for t in tables))
            raise InputError(
                f"{options.column(role)}: no table has a column {name!r}. "
                + (f"{found}." if found else "Give a table, or drop the key.")
            )


def check_layer(wanted: str | None, tables: Sequence[Table], options: OptionNames) -> None:
    layers = [(table.name, table.sheet.layer) for table in tables]
    if wanted is not None and not any(own and same_layer(own, wanted) for _, own in layers):
        found = (f"{name} has " + (f"only {own!r}" if own else "none") for name, own in layers)
        raise InputError(
            f"{options.layer}: no file has a layer {wanted!r}. {'; '.join(dict.fromkeys(found))}."
        )


def describe_table(
    key: str, amount: str, table: Table, roles: Sequence[str], first: Sequence[str] = ()
) -> list[str]:
    """Two lines: what the table in `problem.<key>` gave, and its columns for these roles."""
    layer = table.sheet.layer
    is_telling = layer and layer not in (PurePath(table.name).stem, "doc", "Document", "kml")
    source = f"{table.name}, layer {layer!r}" if is_telling else table.name
    names = {role: table.header[own] for role in roles if (own := table.find(role)) is not None}
    columns = [role if name == role else f"{role} = {name[:60]!r}" for role, name in names.items()]
    return [Heading(key, f"{amount} in {source}"), f"  columns: {', '.join([*first, *columns])}"]


def unused_columns(
    table: Table, key: str, roles: Sequence[str], also: Sequence[str] = ()
) -> Iterator[str]:
    """Notes for the table in `problem.<key>`, of which `roles` are read, and elsewhere `also`."""
    used = {table.find(role) for role in ("id", *roles, *also)}
    for content, role, keys, pattern, numeric in _LOOKALIKES:
        likely = [
            name
            for column, name in enumerate(table.header)
            if key in keys and column not in used and name not in table.named_columns.values()
            if re.search(pattern, _words(name)) and not _OTHER_THINGS.search(_words(name))
            if _has_values(table, column, numeric=numeric)
        ]
        if not likely or table.is_off(role) or (role in roles and table.has(role)):
            continue
        names = some([repr(name[:60]) for name in likely], 3)
        if role == "weight" and role in roles:
            yield (
                f"Each target in {table.name} has a weight of 1. To use its column {likely[0]!r} "
                "as the weights, name it in problem.columns.weight."
            )
        elif role in roles:
            wanted = "nx, ny and nz" if role == "nx" else role
            yield (
                f"{table.name} may have {content} in {names}, which were not used. "
                f"To use them, name them in problem.columns.{wanted}."
            )
        else:
            yield f"{table.name} may have {content} in {names}, which this problem does not use."


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).strip().casefold()


def _has_values(table: Table, column: int, *, numeric: bool) -> bool:
    """A column such as "Mountain range" or "popup" holds no amounts."""
    cells = [cell for cell in table.sheet.columns[column].cells[:200].tolist() if cell]
    if not numeric:
        return bool(cells)
    return any(is_number(re.sub(r"^[^\d\s]{0,3} ?| ?[^\d\s]{0,3}$", "", cell)) for cell in cells)
