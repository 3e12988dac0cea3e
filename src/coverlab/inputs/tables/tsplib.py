"""TSPLIB and CVRPLIB files: the nodes' positions, or else their matrix of distances."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.tables.sheet import TEXT, Column, Sheet, Strings, check_size

_KEY = re.compile(
    r"(?im)^[ \t]*(NAME|TYPE|DIMENSION|EDGE_WEIGHT_TYPE)[ \t]*:|\A\s*NODE_COORD_SECTION"
)
_SECTION = re.compile(r"(?im)^[ \t]*(NODE_COORD|EDGE_WEIGHT|EDGE_DATA|TOUR)_SECTION[ \t:]*($|\d)")
_KEYWORD = re.compile(r"([A-Za-z][A-Za-z_]*)\s*:?\s*(.*)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?0*\d{1,2})?")
_START = 2**14
_IF_TRUNCATED = "If the file is truncated, download it again. Otherwise, correct it."

_ROUNDED = "rounds its distances to whole numbers ({}). Here they are not rounded."
_DIFFERENCES = {
    **dict.fromkeys(("EUC_2D", "EUC_3D", "CEIL_2D"), _ROUNDED),
    "ATT": "divides its distances by √10 and rounds them up ({}). Here they are plain straight "
    "lines, 3.16 times as long, and so is the range.",
    "GEO": "has degrees and minutes, and distances in whole kilometres ({}). Here the positions "
    "are decimal degrees, and distances and ranges are metres on the ground.",
    "GEOM": "rounds its distances on its own sphere ({}). Here they are metres on the ground.",
    **dict.fromkeys(("EXACT_2D", "FLOAT_2D", ""), ""),
}
# A triangle by columns lists the same numbers as the opposite one by rows.
_TRIANGLES = {
    **dict.fromkeys(("UPPER_ROW", "LOWER_COL"), (np.triu_indices, 1)),
    **dict.fromkeys(("LOWER_ROW", "UPPER_COL"), (np.tril_indices, -1)),
    **dict.fromkeys(("UPPER_DIAG_ROW", "LOWER_DIAG_COL"), (np.triu_indices, 0)),
    **dict.fromkeys(("LOWER_DIAG_ROW", "UPPER_DIAG_COL"), (np.tril_indices, 0)),
}

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class _File:
    """Each section's rows come with their line numbers."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    sections: dict[str, Rows] = field(default_factory=dict)

    @property
    def dimension(self) -> int | None:
        stated = self.keys.get("DIMENSION")
        if stated is not None and not re.fullmatch(r"[0-9]{1,12}", stated):
            raise InputError(f"{self.name}: DIMENSION is {stated[:40]!r}. Write a whole number.")
        return None if stated is None else int(stated)


def is_tsplib(text: str) -> bool:
    start = text[:_START]
    return bool(_KEY.search(start) and _SECTION.search(start))


def parse_tsplib(text: str, name: str) -> Sheet:
    check_size(name, text.count("\n"), 1)
    file = _split(text, name)
    kind = file.keys.get("EDGE_WEIGHT_TYPE", "")
    if "EDGE_WEIGHT_SECTION" in file.sections:
        return _matrix(file)
    if "TOUR_SECTION" in file.sections and "NODE_COORD_SECTION" not in file.sections:
        raise InputError(f"{name} is a TSPLIB tour, which has no positions. Give the .tsp file.")
    if "NODE_COORD_SECTION" not in file.sections or kind == "EXPLICIT":
        wanted = "EDGE_WEIGHT_SECTION" if kind == "EXPLICIT" else "NODE_COORD_SECTION"
        raise InputError(f"{name} is a TSPLIB file with no {wanted}. Give one that has it.")
    if kind not in _DIFFERENCES:
        raise InputError(
            f"{name} has the EDGE_WEIGHT_TYPE {kind[:40]}, but coverlab measures straight lines. "
            "Give its distances as a table in problem.distances, or change the type to EUC_2D."
        )
    return _nodes(file, kind)


def _split(text: str, name: str) -> _File:
    file = _File(name)
    rows: Rows = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        found = _KEYWORD.fullmatch(line)
        key = found[1].upper() if found else ""
        if key == "EOF":
            break
        if found and key.endswith("_SECTION"):
            rows, line = file.sections.setdefault(key, []), found[2]
        elif found and (":" in line or not file.sections):
            file.keys[key], line = next(iter(found[2].upper().split()), ""), ""
        if line and not line.startswith("#"):
            rows.append((number, line.split()))
    return file


def _nodes(file: _File, kind: str) -> Sheet:
    rows = file.sections["NODE_COORD_SECTION"]
    if file.dimension not in (None, len(rows)):
        raise InputError(
            f"{file.name}: DIMENSION is {file.dimension:,}, but NODE_COORD_SECTION lists "
            f"{len(rows):,} nodes. {_IF_TRUNCATED}"
        )
    axes = ["lat", "lon"] if kind in ("GEO", "GEOM") else ["x", "y"]
    if kind == "EUC_3D" or (not kind and rows and len(rows[0][1]) == 4):
        axes.append("z")
    ids, *cells = _columns(file, rows, ["a node's number", *axes])
    if kind == "GEO":
        cells = [[str(_degrees(float(cell))) for cell in own] for own in cells]
    columns = {"id": Column.of_values(ids)}
    columns |= {axis: _exact(own) for axis, own in zip(axes, cells, strict=True)}
    columns |= _demand(file, ids)
    lines = np.array([number for number, _ in rows], dtype=np.int64)
    notes = [f"{file.name} {own.format(kind)}"] if (own := _DIFFERENCES[kind]) else []
    planar = "x" in axes
    return Sheet([*columns], [*columns.values()], lines, "line", notes=notes, in_lengths=planar)


def _degrees(written: float) -> float:
    """38.24 is 38° 24'."""
    whole = float(np.trunc(written))
    return round(whole + (written - whole) * 100 / 60, 10)


def _columns(file: _File, rows: Rows, wanted: list[str]) -> list[list[str]]:
    for number, cells in rows:
        if len(cells) != len(wanted) or not all(map(_NUMBER.fullmatch, cells)):
            raise InputError(
                f"{file.name}, line {number}: {' '.join(cells)[:60]!r} is not "
                f"{', '.join(wanted[:-1])} and {wanted[-1]}. Correct the line."
            )
    return [[cells[column] for _, cells in rows] for column in range(len(wanted))]


def _demand(file: _File, ids: list[str]) -> dict[str, Column]:
    if "DEMAND_SECTION" not in file.sections:
        return {}
    nodes, amounts = _columns(file, file.sections["DEMAND_SECTION"], ["a node's number", "demand"])
    demand = dict(zip(map(float, nodes), amounts, strict=True))
    if len(nodes) != len(ids) or set(demand) != set(map(float, ids)):
        raise InputError(f"{file.name}: DEMAND_SECTION must list each node once. Correct it.")
    return {"demand": _exact([demand[float(node)] for node in ids])}


def _matrix(file: _File) -> Sheet:
    size, form = file.dimension, file.keys.get("EDGE_WEIGHT_FORMAT", "")
    if not size or form not in ("FULL_MATRIX", *_TRIANGLES):
        raise InputError(
            f"{file.name} needs a DIMENSION, and an EDGE_WEIGHT_FORMAT such as FULL_MATRIX or "
            "UPPER_ROW, for its EDGE_WEIGHT_SECTION. Add or correct them."
        )
    check_size(file.name, size, size)
    values, lines = _weights(file, size, form)
    if form == "FULL_MATRIX":
        matrix, starts = values.reshape(size, size), lines[::size]
    else:
        indices, offset = _TRIANGLES[form]
        rows, columns = indices(size, offset)
        matrix = np.full((size, size), "0", TEXT)
        matrix[rows, columns] = matrix[columns, rows] = values
        starts = lines[np.searchsorted(rows, np.arange(size)).clip(max=len(lines) - 1)]
    notes = []
    if matrix.diagonal().astype(float).any():  # a large number keeps a tour from staying put
        notes.append(f"The distance from each node of {file.name} to itself was set to 0.")
        matrix[np.diag_indices(size)] = "0"
    if {"DISPLAY_DATA_SECTION", "NODE_COORD_SECTION"} & set(file.sections):
        notes.append(f"The coordinates in {file.name} are only for drawing, and were not used.")
    ids = [str(node) for node in range(1, size + 1)]
    demand = _demand(file, ids)
    # A column of demands needs the targets in the rows.
    corner, cells = ("target", matrix) if demand else ("site", matrix.T)
    body = [Column.of_values(ids), *demand.values(), *map(_exact, cells)]
    return Sheet([corner, *demand, *ids], body, starts, "line", notes=notes)


def _weights(file: _File, size: int, form: str) -> tuple[Strings, NDArray[np.int64]]:
    """The numbers of the section, and the line of each."""
    rows = file.sections["EDGE_WEIGHT_SECTION"]
    cells = [cell for _, own in rows for cell in own]
    lines = np.repeat([number for number, _ in rows], [len(own) for _, own in rows])
    wanted = size * size if form == "FULL_MATRIX" else size * (size + 1) // 2
    if form != "FULL_MATRIX" and "DIAG" not in form:
        wanted -= size
    if len(cells) == wanted + 1 and cells[0] == str(size):  # as the SOP files have it
        cells, lines = cells[1:], lines[1:]
    if len(cells) != wanted or not cells:
        raise InputError(
            f"{file.name}: {form} with DIMENSION {size:,} needs {wanted:,} distances, but there "
            f"are {len(cells):,}. {_IF_TRUNCATED}"
        )
    if wrong := {cell for cell in set(cells) if not _NUMBER.fullmatch(cell)}:
        line, cell = next(own for own in zip(lines, cells, strict=True) if own[1] in wrong)
        raise InputError(f"{file.name}, line {line}: {cell[:60]!r} is not a distance. Correct it.")
    return np.array(cells, TEXT), lines


def _exact(cells: Strings | list[str]) -> Column:
    return Column(np.asarray(cells, TEXT), np.ones(len(cells), dtype=bool))
