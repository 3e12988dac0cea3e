"""What a family's `tables` hook returns, and the tables that several families share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.maps.systems import PLANAR, System

Columns = dict[str, Any]

# These keys describe the user's own files, and would misread the written ones.
_NO_READING_KEYS = dict.fromkeys(("columns", "skip_blank", "layer", "spacing"))


class ExportTables(NamedTuple):
    """An instance as tables. A plain pair of `tables` and `keys` does as well.

    - `tables` has, for a config key, the values of each column. None and NaN are blank cells.
    - `keys` are the config keys that change when the tables take over.
    - `meshes` has, for a config key, an array of triangles.
    - `derived` are values that follow from the tables, and must be the same when these are read.
    """

    tables: Mapping[str, Mapping[str, Any]]
    keys: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    meshes: Mapping[str, Any] = {}
    derived: Mapping[str, Any] = {}


def point_columns(points: Points) -> Columns:
    """The coordinates are those that distances are measured in, so nothing is converted twice."""
    columns: Columns = {"number": np.arange(len(points))}
    if points.ids and any(points.ids):
        columns["id"] = list(points.ids)
    names = ("lon", "lat") if points.geographic else ("x", "y", "z")
    columns |= dict(zip(names, points.coordinates.T, strict=False))
    if points.system is None and points.degrees is not None:
        columns |= dict(zip(("lon", "lat"), points.degrees.T, strict=True))
    return columns


def place_tables(sites: Points, targets: Points, roads: Roads | None = None) -> dict[str, Columns]:
    tables = {"sites": point_columns(sites), "targets": point_columns(targets)}
    if roads is None:
        return tables
    site_ids, target_ids = (
        np.array(table.setdefault("id", list(map(str, table["number"]))), dtype=object)
        for table in tables.values()
    )
    pairs = {"site": site_ids[roads.site], "target": target_ids[roads.target]}
    return tables | {"distances": pairs | {"distance": roads.distance}}


def map_keys(*points: Points) -> dict[str, Any]:
    """The system is always stated, or small coordinates could be taken for degrees."""
    system = next((own.system for own in points if own.system), None)
    has_positions = any(own.coordinates.size for own in points)
    return _NO_READING_KEYS | {"crs": _definition(system) if has_positions else None}


def scene_keys(system: System | None, tables: Sequence[str], *points: Points) -> dict[str, Any]:
    """As `map_keys`, beside a mesh in that system. Tables may have a system that a mesh has not."""
    keys = map_keys(*points) | dict.fromkeys(("scene", "height", "n_sites", "n_targets"))
    if keys["crs"] != _definition(system):
        keys["crs"] = dict.fromkeys(tables, keys["crs"])
    return keys


def renumbering(sites: Points) -> list[str]:
    """An answer numbers a site by its row in the file, and skipped rows are not written."""
    if sites.origin is None or sites.origin.rows[-1] == len(sites) - 1:
        return []
    return [
        f"The rows that were skipped in {sites.origin.file} are left out, so the sites after them "
        "have lower numbers in this folder. Their ids and positions are the same."
    ]


def _definition(system: System | None) -> str:
    return system.definition if system else PLANAR
