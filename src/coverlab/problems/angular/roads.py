"""A long table of distances, joined by name to the tables of sites and targets if there are any."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.points import (
    Points,
    has_points,
    read_points,
    require_same_kind,
    skip_blank_rows,
)
from coverlab.inputs.tables.table import Table, read_table
from coverlab.problems.angular.params import AngularParams

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

_LIKE_WEIGHT = re.compile(r"(?i)(\b|_|tot(al)?)pop|weight|demand|people|resident|inhabitant")


@dataclass(frozen=True)
class Roads:
    """One entry for each listed pair. A pair that is not listed is out of range."""

    site: Integers
    target: Integers
    distance: Floats


def read_weights(table: Table) -> Floats:
    name = table.named_columns.get("weight")
    if name is not None and not table.has_named("weight"):
        raise InputError(
            f"problem.columns.weight: {table.name} has no column {name!r}, and the weights are "
            f"the targets'. It has {table.listing()}."
        )
    weights = table.numbers("weight", default=1)
    table.refuse(weights < 0, "weight", "is negative")
    table.refuse(weights > 1e15, "weight", "is above 1e15")
    return weights


def noting_unused_weights(table: Table) -> Table:
    """Without this note, a column such as POP2000 would be passed over in silence."""
    likely = [name for name in table.header if _LIKE_WEIGHT.search(name)]
    likely = [name for name in likely if name not in table.named_columns.values()]
    if table.has("weight") or not likely:
        return table
    return table.with_note(
        f"Each target in {table.name} counts 1. "
        f"To weigh them by its column {likely[0]!r}, name that in problem.columns.weight."
    )


def read_roads(params: AngularParams, file: InputFile) -> tuple[Points, Points, Floats, Roads]:
    table = read_table(file, params.columns)
    site_table = read_table(params.sites, params.columns) if params.sites else None
    target_table = read_table(params.targets, params.columns) if params.targets else None
    if target_table is None:
        table = noting_unused_weights(table)
    elif not table.has("weight"):
        target_table = noting_unused_weights(target_table)
    sites, site, _ = _join(table, "site", site_table, params.skip_blank)
    targets, target, target_table = _join(table, "target", target_table, params.skip_blank)
    if sites.coordinates.size and targets.coordinates.size:
        require_same_kind(sites, targets)
    weights = _weights(table.where(target >= 0), target[target >= 0], target_table, len(targets))

    kept = (site >= 0) & (target >= 0)
    table, site, target = table.where(kept), site[kept], target[kept]
    routed = ~table.blank("distance")
    if not params.skip_blank:
        mend = "Fill it in, or count such pairs as out of range with problem.skip_blank=true."
        table.refuse(~routed, "distance", "is no distance", mend)
    elif not routed.all():
        rows = table.origin.name_rows(~routed)
        table = table.with_note(f"Out of range for a blank distance in {table.name}: {rows}.")
        table, site, target = table.where(routed), site[routed], target[routed]
    distance = table.numbers("distance")
    table.refuse(distance < 0, "distance", "is negative")
    table.refuse(_repeats(site * len(targets) + target), "target", "is listed twice for its site")
    return sites, _with_notes(targets, table.notes), weights, Roads(site, target, distance)


def _with_notes(points: Points, notes: Sequence[str]) -> Points:
    """Notes reach the user by way of the points, even where those have a table of their own."""
    origin = points.origin
    return replace(points, origin=origin and replace(origin, notes=[*notes, *origin.notes]))


def _weights(table: Table, target: Integers, target_table: Table | None, count: int) -> Floats:
    """From the table of targets if it has them, or else from each target's rows of distances."""
    has_weights = Table.has_named if "weight" in table.named_columns else Table.has
    if target_table is not None and (
        has_weights(target_table, "weight") or not has_weights(table, "weight")
    ):
        return read_weights(target_table)
    listed, weights = read_weights(table), np.full(count, np.nan)
    weights[target[::-1]] = listed[::-1]
    table.refuse(weights[target] != listed, "weight", "differs from the target's first weight")
    unlisted = np.isnan(weights)
    if target_table is not None and unlisted.any():
        raise InputError(
            f"{target_table.name}, {target_table.origin.name_rows(unlisted)}: no weight, since "
            f"{table.name} has no row for the target. Give the targets a weight column, "
            "or name it in problem.columns.weight."
        )
    return weights


def _join(
    table: Table, role: str, places: Table | None, skip_blank: bool | None
) -> tuple[Points, Integers, Table | None]:
    """The places, the one that each row of distances names (-1 if skipped), and their table."""
    names = _names(table, role)
    if not all(names):
        table.refuse(np.array(names) == "", role, "is empty")
    if places is None:
        ids = list(dict.fromkeys(names))
        found = _positions(names, ids)
        first = _with_id(table, table.find(role) or 0).where(~_repeats(found)).origin
        origin = replace(first, rows=np.arange(len(ids)))
        return Points(np.empty((len(ids), 0)), ids=ids, origin=origin), found, None

    places = _keyed(places, role, set(names))
    ids = _names(places, "id")
    places.refuse(_repeats(np.array(ids)) & (np.array(ids) != ""), "id", "names an earlier row too")
    mend = "Write the names alike in both files, leading zeros included."
    table.refuse(_positions(names, ids) < 0, role, f"is not in {places.name}", mend)
    places = skip_blank_rows(places, skip_blank)
    ids = _names(places, "id")
    nowhere = Points(np.empty((len(ids), 0)), ids=ids, origin=places.origin)
    return read_points(places) if has_points(places) else nowhere, _positions(names, ids), places


def _names(table: Table, role: str) -> list[str]:
    """Names that look the same are the same, whatever kind of space or accent they were given."""
    names = table.text(role)
    if "".join(names).isascii():
        return names
    return [unicodedata.normalize("NFC", name).replace("\u00a0", " ") for name in names]


def _positions(names: Sequence[str], ids: Sequence[str]) -> Integers:
    position = {name: index for index, name in enumerate(ids)}
    return np.array([position.get(name, -1) for name in names], dtype=np.int64)


def _keyed(places: Table, role: str, wanted: set[str]) -> Table:
    """The table, with the column that the distances refer to as its id."""

    def matches(column: int) -> int:
        return len(wanted.intersection(_names(_with_id(places, column), "id")))

    likely = [c for key in (role, "id", "name") if (c := places.find(key)) is not None]
    best = max(likely, key=matches, default=None)
    if best is None or not matches(best):
        others = (c for c, name in enumerate(places.header) if places.header.count(name) == 1)
        best = next((column for column in others if matches(column) == len(wanted)), best)
    return places if best is None else _with_id(places, best)


def _with_id(table: Table, column: int) -> Table:
    return replace(table, named_columns={**table.named_columns, "id": table.header[column]})


def _repeats(keys: NDArray[np.generic]) -> NDArray[np.bool_]:
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated
