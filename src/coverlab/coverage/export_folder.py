"""An instance as a folder of tables and meshes, with a config that solves them.

The files read back as the same numbers and the same text.
"""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.core.problem import Params, Problem
from coverlab.coverage.export_tables import ExportTables
from coverlab.inputs.files import InputFile, is_archive
from coverlab.inputs.tables.table import ESCAPED
from coverlab.outputs.delimited import is_formula

CONFIG = "config.yaml"
# A normal is scaled to length 1 each time it is read, which may change its last digit.
_LAST_DIGITS = 1e-15

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def tables_of(problem: Problem, instance: Any, params: Params) -> ExportTables:
    if problem.tables is None:
        raise InputError(
            f"The {problem.name} family cannot write its instances as tables. "
            "Its Problem needs a tables function for that."
        )
    result = problem.tables(instance, params)
    tables = ExportTables(result) if isinstance(result, Mapping) else ExportTables(*result)
    for key, columns in tables.tables.items():
        if not key.isidentifier() or len({len(values) for values in columns.values()}) != 1:
            raise InputError(
                f"The {problem.name} family's table {key!r} must be named like a config key, "
                "and have columns of one length."
            )
    return tables


def write_folder(
    tables: ExportTables, folder: Path, *, family: str, params: Params, seed: int, instance_id: str
) -> list[str]:
    """Writes into an empty folder, and returns notes for the user."""
    files = {}
    for key, columns in tables.tables.items():
        files[key] = f"{key}.csv"
        _write_table(folder / files[key], columns)
    for key, triangles in tables.meshes.items():
        files[key] = f"{key}.obj"
        _write_mesh(folder / files[key], triangles)
    keys = params.model_dump(mode="json")
    changes = {key: name for key, name in files.items() if key in keys} | dict(tables.keys)
    notes = [
        f"The {family} family has no key that reads {name}, so the config does not use it."
        for key, name in files.items()
        if key not in keys and name not in changes.values()
    ]
    keys |= _copied_inputs(params, changes, folder) | changes
    lines = [*_config_head(family, instance_id, seed), *_config_keys(keys, params), ""]
    (folder / CONFIG).write_text("\n".join(lines), encoding="utf-8")
    return [*tables.notes, *notes]


def check_unchanged(written: ExportTables, read_back: ExportTables) -> None:
    before, after = dict(_parts(written)), dict(_parts(read_back))
    for name in before | after:
        if not _same(before.get(name), after.get(name)):
            raise InputError(
                f"This instance cannot be written as tables: {name} would be read back "
                "differently, which could change the optimum."
            )


def _parts(tables: ExportTables) -> Iterator[tuple[str, Any]]:
    for key, columns in tables.tables.items():
        for name, values in columns.items():
            yield f"the column {name} of {key}.csv", values
    for key, triangles in tables.meshes.items():
        sides = triangles[:, 1:] - triangles[:, :1]
        yield f"{key}.obj", triangles[np.cross(sides[:, 0], sides[:, 1]).any(axis=1)]
    for name, values in tables.derived.items():
        yield f"the {name}", values


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    first, second = (np.atleast_1d(own) for own in (first, second))
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        return bool(np.allclose(first, second, rtol=_LAST_DIGITS, atol=0, equal_nan=True))
    return bool(np.array_equal(first, second)) or _plain_values(first) == _plain_values(second)


def _write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """None and NaN are blank. A column with text that a spreadsheet would run is escaped."""
    values = {name: _plain_values(own) for name, own in columns.items()}
    texts = {name: {v for v in own if isinstance(v, str)} for name, own in values.items()}
    has_commas = any(re.fullmatch(r"[-\d.]+,[\d,.]+", t) for own in texts.values() for t in own)
    header, cells = [], []
    for name, own in values.items():
        escaped = any(map(is_formula, texts[name]))
        header.append(name + ESCAPED if escaped else name)
        cells.append(
            [
                _text(value, escaped=escaped)
                if isinstance(value, str)
                else _number(value, beside_commas=has_commas)
                for value in own
            ]
        )
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(zip(*cells, strict=True))


def _write_mesh(path: Path, triangles: NDArray[np.float64]) -> None:
    """As OBJ, which keeps the order of the faces and, as text, every digit."""
    vertices, corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    with path.open("w", encoding="ascii", newline="") as file:
        file.writelines(f"v {x!r} {y!r} {z!r}\n" for x, y, z in vertices.tolist())
        file.writelines(f"f {a} {b} {c}\n" for a, b, c in (corners.reshape(-1, 3) + 1).tolist())


def _plain_values(column: Any) -> list[Any]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    return [
        re.sub(r"\r\n?", "\n", value) if isinstance(value, str) and "\r" in value else value
        for value in values
    ]


def _text(text: str, *, escaped: bool) -> str:
    return f"'{text}" if escaped and (is_formula(text) or text.startswith("'")) else text


def _number(value: Any, *, beside_commas: bool) -> str:
    if value is None or math.isnan(value):
        return ""
    if isinstance(value, int | np.integer):
        return str(int(value))
    text = repr(float(value)).removesuffix(".0")
    # Beside an id such as 1,5 the number 1.234 would pass for a thousand and more.
    return text + "0" if beside_commas and _LIKE_THOUSANDS.fullmatch(text) else text


def _copied_inputs(params: Params, changed: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A file that no table replaces goes into the folder as it is."""

    def copied(stem: str, file: InputFile) -> str:
        suffix = PurePath(file.name).suffix
        # A shapefile is held as an archive of its side files.
        name = stem + (".zip" if suffix.lower() == ".shp" and is_archive(file.data) else suffix)
        (folder / name).write_bytes(file.data)
        return name

    names: dict[str, Any] = {}
    for key, value in params:
        if key not in changed and isinstance(value, InputFile):
            names[key] = copied(key, value)
        elif key not in changed and isinstance(value, list):
            files = [own for own in value if isinstance(own, InputFile)]
            if files:
                names[key] = [copied(f"{key}_{index}", own) for index, own in enumerate(files)]
    return names


def _config_head(family: str, instance_id: str, seed: int) -> list[str]:
    """A primary config that builds on coverlab's own. It leaves the method to the command line."""
    return [
        f"# The instance {instance_id} of the {family} family, as tables.",
        f"# To solve it: coverlab solve {CONFIG}",
        "defaults:",
        "  - config",
        f"  - override problem: {family}",
        "  - _self_",
        "",
        f"seed: {seed}",
        "",
        "problem:",
    ]


def _config_keys(keys: Mapping[str, Any], params: Params) -> Iterator[str]:
    fields = type(params).model_fields
    for key, value in keys.items():
        if isinstance(value, list) and value:
            yield f"  {key}:"
            yield from (f"    - {_yaml(item)}" for item in value)
        elif value is not None or key not in fields or fields[key].default is not None:
            yield f"  {key}: {_yaml(value)}"


def _yaml(value: Any) -> str:
    """Text is always quoted, since YAML readers differ on which words are numbers."""
    if isinstance(value, Mapping):
        pairs = (f"{_key(str(key))}: {_yaml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):  # Hydra would resolve ${…}
        value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())


def _key(name: str) -> str:
    return name if name.isidentifier() else json.dumps(name, ensure_ascii=False)
