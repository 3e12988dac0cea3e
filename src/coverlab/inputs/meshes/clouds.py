"""Point clouds as tables of positions and normals: PCD, and PLY without faces."""

import contextlib
import io
import itertools
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.files import MAX_BYTES, decode
from coverlab.inputs.layers.features import number_column
from coverlab.inputs.meshes.polygons import BYTE_ORDERS, is_ply, lines_of, parse_elements, split_ply
from coverlab.inputs.signatures import first_lines, refusing_damage
from coverlab.inputs.tables.sheet import MAX_ROWS, Sheet, check_size

Fields = dict[str, NDArray[Any]]
Layout = list[tuple[str, np.dtype[Any], int]]  # each field's name, type and number of values
Columns = list[tuple[str, NDArray[Any]]]  # each field's name, and its values as rows

_NORMAL = ("nx", "ny", "nz")
_SPELLINGS = {f"{word}{axis}": f"n{axis}" for word in ("normal_", "normal") for axis in "xyz"}
_START = re.compile(r"(?i)(#.*\n\s*)*+(VERSION\s+\S+\s*\n\s*)?(#.*\n\s*)*+(FIELDS|COLUMNS)[ \t]")
_DATA = re.compile(rb"(?im)^[ \t]*DATA[ \t]+(\w+)[ \t]*\r?(\n|\Z)")
_LONGEST_HEADER = 2**16
_MAX_VALUES = 2**28  # 1 GiB of the usual four-byte numbers


def is_cloud(data: bytes) -> bool:
    """A PLY file with faces counts too, so that `parse_cloud` can say where it belongs."""
    return is_pcd(data) or is_ply(data)


def parse_cloud(data: bytes, name: str) -> Sheet:
    fields = _read_fields(data, name)
    check_size(name, len(fields["x"]), len(fields))
    placed = np.logical_and.reduce([np.isfinite(fields[axis]) for axis in "xyz"])
    if not placed.any():
        raise InputError(f"{name} has no point with a finite x, y and z. Export the cloud again.")
    notes = []
    if not placed.all():
        notes.append(
            f"Points without a position were ignored: {np.sum(~placed):,} of the {len(placed):,} "
            f"points in {name}."
        )
    fields = {field: values[placed] for field, values in fields.items()}
    if "nx" in fields:
        notes += _complete_normals(fields, name)
    columns = list(map(number_column, fields.values()))
    numbers = np.flatnonzero(placed) + 1
    return Sheet(list(fields), columns, numbers, "point", notes=notes, in_lengths=True)


def _read_fields(data: bytes, name: str) -> Fields:
    """x, y and z, and then nx, ny and nz if the cloud has them."""
    kind, parse = ("PCD", _parse_pcd) if is_pcd(data) else ("PLY", _parse_ply)
    with refusing_damage(f"{name} is truncated or is not a {kind} file. Export it again."):
        fields = parse(data, name)
    found = {_SPELLINGS.get(key.lower(), key.lower()): values for key, values in fields.items()}
    wanted = [*"xyz", *(_NORMAL if found.keys() & _NORMAL else ())]
    if missing := [field for field in wanted if field not in found]:
        raise InputError(
            f"{name} has no field {missing[0]!r}; its fields are {', '.join(fields)[:200]}. "
            "Export x, y and z, with either all three components of the normal or none of them."
        )
    return {f: found[f].astype(found[f].dtype.newbyteorder("="), copy=False) for f in wanted}


def _complete_normals(fields: Fields, name: str) -> list[str]:
    """Estimators write NaN or zeros where a point has too few neighbours. It is still a point."""
    normals = np.column_stack([fields[field] for field in _NORMAL])
    known = np.isfinite(normals).all(axis=1) & normals.any(axis=1)
    if known.all():
        return []
    if not known.any():
        for field in _NORMAL:
            del fields[field]
        return [f"All normals in {name} are zero or NaN, so it was read without normals."]
    from scipy.spatial import KDTree

    points = np.column_stack([fields[axis] for axis in "xyz"])
    nearest = KDTree(points[known]).query(points[~known])[1]
    for field in _NORMAL:
        fields[field][~known] = fields[field][known][nearest]
    return [
        f"The normal is zero or NaN at {np.sum(~known):,} of the {len(known):,} points in {name}. "
        "Each was given the normal of the nearest point that has one."
    ]


def is_pcd(data: bytes) -> bool:
    text = first_lines(data)
    return bool(_START.match(text) and re.search(r"(?im)^\s*(POINTS|WIDTH)[ \t]+-?\d", text))


def _parse_ply(data: bytes, name: str) -> Fields:
    ply = split_ply(data, name)
    if ply.has_faces:
        raise InputError(
            f"{name} is a mesh with faces, not a table of points. Give it as problem.mesh with "
            "problem=surface, or export only its vertices."
        )
    points, properties = ply.elements["vertex"]
    _check_points(name, points, len(properties))
    kinds = {field: types[0] for field, types in properties.items() if len(types) == 1}
    if next(iter(ply.elements)) != "vertex" or len(kinds) < len(properties):  # rare, and slow
        values, is_text = parse_elements(ply, name)["vertex"], ply.layout == "ascii"
        return {f: np.array(values[f], "d" if is_text else kind) for f, kind in kinds.items()}
    if ply.layout == "ascii":
        rows = _read_rows(ply.body, points, len(kinds), name, more_follows=len(ply.elements) > 1)
        return dict(zip(kinds, rows.T, strict=True))
    point = np.dtype([(field, BYTE_ORDERS[ply.layout] + kind) for field, kind in kinds.items()])
    return {field: np.frombuffer(ply.body, point, points)[field] for field in kinds}


def _parse_pcd(data: bytes, name: str) -> Fields:
    """The fields that hold one value for each point."""
    end = _DATA.search(data, 0, _LONGEST_HEADER)
    if end is None or end[1].lower() == b"ascii":
        data = decode(data, name).encode()
    header, layout, _, body = _DATA.split(data, maxsplit=1)
    fields, points = _parse_pcd_header(header.decode("ascii", errors="ignore"))
    _check_points(name, points, sum(count for *_, count in fields))
    parse = {b"ascii": _from_text, b"binary": _from_binary, b"binary_compressed": _from_packed}
    columns = parse[layout.lower()](body, fields, points, name)
    return {field: values[:, 0] for field, values in columns if values.shape[1] == 1}


def _parse_pcd_header(text: str) -> tuple[Layout, int]:
    header = {keyword.upper(): words for _, (keyword, *words) in lines_of(text)}
    names = header.get("FIELDS") or header["COLUMNS"]
    defaults = {"TYPE": "F", "SIZE": "4", "COUNT": "1"}
    columns = (header.get(key, [default] * len(names)) for key, default in defaults.items())
    fields = [
        (field, np.dtype(f"<{kind.lower()}{int(size)}"), int(count))
        for field, kind, size, count in zip(names, *columns, strict=True)
    ]
    if any(kind.kind not in "fiu" or count < 0 for _, kind, count in fields):
        raise ValueError("a field holds no numbers")
    if "POINTS" in header:
        return fields, int(header["POINTS"][0])
    return fields, int(header["WIDTH"][0]) * int(header.get("HEIGHT", ["1"])[0])


def _from_text(body: bytes, fields: Layout, points: int, name: str) -> Columns:
    first = re.search(rb"(?m)^[ \t]*[^#\s].*", body)
    if first and len(first[0].split()) < sum(count for *_, count in fields):
        fields = _without_padding(fields)
    *starts, width = np.cumsum([count for *_, count in fields]).tolist()
    parts = np.hsplit(_read_rows(body, points, width, name), starts)
    return [(field, part) for (field, *_), part in zip(fields, parts, strict=True)]


def _from_binary(body: bytes, fields: Layout, points: int, _name: str) -> Columns:
    rows = np.frombuffer(body, [("", kind, (count,)) for _, kind, count in fields], points)
    return [(field, rows[f"f{number}"]) for number, (field, *_) in enumerate(fields)]


def _from_packed(body: bytes, fields: Layout, points: int, name: str) -> Columns:
    """Packed data has all values of the first field, then all of the second, and so on."""
    packed, unpacked = struct.unpack_from("<II", body)
    if unpacked > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than 1 GiB, the limit. Thin the cloud.")
    if unpacked != points * sum(kind.itemsize * count for _, kind, count in fields):
        fields = _without_padding(fields)
    whole = [("", kind, (points, count)) for _, kind, count in fields]
    (blocks,) = np.frombuffer(_unpack_lzf(body[8 : 8 + packed], unpacked), whole)
    return [(field, blocks[number]) for number, (field, *_) in enumerate(fields)]


def _without_padding(fields: Layout) -> Layout:
    """Writers may list padding in the header and yet leave it out of text and packed data."""
    return [field for field in fields if field[0] != "_"]


def _unpack_lzf(packed: bytes, size: int) -> bytearray:
    """Each control byte starts either a run of plain bytes or a copy of earlier output."""
    output, position = bytearray(), 0
    while len(output) < size:
        control = packed[position]
        position += 1
        if control < 32:
            output += packed[position : position + control + 1]
            position += control + 1
            continue
        length = (control >> 5) + 2
        if length == 9:
            length += packed[position]
            position += 1
        back = ((control & 31) << 8) + packed[position] + 1
        position += 1
        start = len(output) - back
        if start < 0:
            raise ValueError("a copy from before the start")
        if back >= length:
            output += output[start : start + length]
        else:  # the copy runs into itself, and so repeats
            output += (output[start:] * (length // back + 1))[:length]
    if len(output) != size or position != len(packed):
        raise ValueError("the sizes disagree")
    return output


def _check_points(name: str, points: int, values_each: int) -> None:
    """Refuses a cloud by the size that its header states."""
    if points < 1:
        raise InputError(f"{name} has no points. Export the cloud again.")
    if points > MAX_ROWS or points * values_each > _MAX_VALUES:
        raise InputError(
            f"{name} has {points:,} points of {values_each:,} values. The limits are {MAX_ROWS:,} "
            "points and 1 GiB unpacked. Thin the cloud, or save only positions and normals."
        )


def _read_rows(
    body: bytes, points: int, width: int, name: str, *, more_follows: bool = False
) -> NDArray[np.float64]:
    """Text with a line for each point. `more_follows` allows other lines after those."""
    # Neither format groups thousands, so a comma is the decimal mark of the exporter's locale.
    filled = (
        line for line in io.BytesIO(body.replace(b",", b".")) if line.partition(b"#")[0].strip()
    )
    lines = list(itertools.islice(filled, points + (not more_follows)))
    if len(lines) != points:
        found = f"only {len(lines):,}" if len(lines) < points else "more"
        raise InputError(
            f"{name} states {points:,} points but has {found}. "
            "Correct its header, or export it again."
        )
    with contextlib.suppress(ValueError):
        return np.loadtxt(lines, ndmin=2, encoding="latin-1").reshape(points, width)
    for number, line in enumerate(lines, 1):
        with refusing_damage(f"{name}, point {number}: its line should have {width} numbers."):
            np.array(line.partition(b"#")[0].split(), dtype=float).reshape(width)
    raise InputError(f"{name} has a value that is not a number. Export the cloud again.")
