"""Point clouds as tables of positions and normals: PCD, and PLY without faces."""

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.layers.features import number_column
from coverlab.inputs.meshes.pcd import is_pcd, parse_pcd
from coverlab.inputs.meshes.ply import has_faces, is_ply, parse_ply_points
from coverlab.inputs.meshes.point_fields import Fields
from coverlab.inputs.tables.sheet import Sheet, check_size

_NORMAL = ("nx", "ny", "nz")
_SPELLINGS = {f"{word}{axis}": f"n{axis}" for word in ("normal_", "normal") for axis in "xyz"}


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
    if is_pcd(data):
        fields = parse_pcd(data, name)
    elif has_faces(data, name):
        raise InputError(
            f"{name} is a mesh with faces, not a table of points. Give it as problem.mesh with "
            "problem=surface, or export only its vertices."
        )
    else:
        fields = parse_ply_points(data, name)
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
