"""A table of distances, joined by name to the tables of sites and targets if there are any."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.inputs.maps.coordinates import unit_of
from coverlab.inputs.maps.places import Needs, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.raw_positions import has_points
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.maps.units import METRES, Unit
from coverlab.inputs.problem_tables import describe_table, unused_columns
from coverlab.inputs.tables.distances import (
    as_long,
    blank_is_no_route,
    infinite,
    omits_own_pairs,
    with_od_columns,
)
from coverlab.inputs.tables.sheet import some
from coverlab.inputs.tables.table import OFF, Table

Integers = NDArray[np.int64]

_SIDES = {"sites": "site", "targets": "target"}
_ROLES = ("site", "target", "distance", "weight")


@dataclass(frozen=True)
class Roads:
    """One entry for each listed pair. A pair that is not listed is out of range."""

    site: Integers
    target: Integers
    distance: Floats


@dataclass(frozen=True)
class Network:
    """`tables` are those of the sites and the targets, if given, with a row for each point."""

    sites: Points
    targets: Points
    weights: Floats
    roads: Roads
    tables: Mapping[str, Table]
    unit: Unit


def read_weights(table: Table) -> Floats:
    name = table.named_columns.get("weight")
    if name is not None and not (table.has_named("weight") or table.is_off("weight")):
        raise InputError(
            f"problem.columns.weight: {table.name} has no column {name!r}, and weights are read "
            f"from the targets' table. It has {table.listing()}."
        )
    if table.has("weight"):
        fix = (
            "Fill it in, skip such rows with problem.skip_blank=true, or count all targets alike "
            "with problem.columns.weight=none."
        )
        table.refuse(table.blank("weight"), "weight", "is not a weight", fix)
    weights = table.numbers("weight", default=1)
    table.refuse(weights < 0, "weight", "is negative")
    table.refuse(weights > 1e15, "weight", "is above 1e15")
    return weights


def read_roads(
    params: Any, tables: Mapping[str, Table], more_roles: Mapping[str, Sequence[str]] | None = None
) -> Network:
    """`more_roles` names the columns that the family reads besides the weight, by key."""
    given = with_od_columns(tables["distances"])
    table = as_long(given, tables.get("sites"), tables.get("targets"))
    names = {key: _named_places(table, role) for key, role in _SIDES.items()}
    keyed = {k: _joined(table, _SIDES[k], tables[k], names[k]) for k in _SIDES if k in tables}
    own_weights = "targets" in keyed and _holds_weights(keyed["targets"], table)
    # The rows that give the targets their weights, unless those have their own.
    weighed = table
    if own_weights and params.skip_blank:
        keyed["targets"] = _with_weights(keyed["targets"], "id")
    elif not own_weights:
        weighed = _with_weights(table, "target") if params.skip_blank else table
        table = replace(table, notes=weighed.notes)
        if "targets" in keyed:
            keyed["targets"] = _weighed_by(weighed, keyed["targets"], names["targets"])
    points, kept_tables = _places(params, keyed, more_roles or {}, own_weights=own_weights)
    sites = points["sites"] if "sites" in points else _listed(table, "site")
    targets = points["targets"] if "targets" in points else _listed(weighed, "target")
    site = _positions(names["sites"], plain_names(sites.ids or []))
    target = _positions(names["targets"], plain_names(targets.ids or []))
    target_table = kept_tables.get("targets")
    if own_weights:
        weights = read_weights(kept_tables["targets"])
    else:
        weighs = (target >= 0) & np.isin(table.rows, weighed.rows)
        weights = _weights(table.where(weighs), target[weighs], target_table, len(targets))

    kept = (site >= 0) & (target >= 0) & ~infinite(table, "distance")
    table, roads = _routes(table.where(kept), site[kept], target[kept], bool(params.skip_blank))
    if omits_own_pairs(table) and (whole := _with_own_pairs(roads, sites, targets)):
        note = f"{table.name} is between the points of one layer, so each is at 0 from itself."
        roads, table = whole, table.with_note(note)
    notes = [*table.notes, *table.notes_on(_ROLES)]
    notes += [] if target_table else unused_columns(table, "distances", _ROLES)
    read_as = _describe(table, sites, targets, is_matrix=table.sheet is not given.sheet)
    remedy = "State it in the name of the distances' column, as in distance_m."
    unit = Unit(METRES.get(unit_of(table, "distance") or ""), remedy)
    return Network(sites, targets.annotated(notes, read_as), weights, roads, kept_tables, unit)


def sites_named(table: Table, sites: Points) -> tuple[Table, Integers]:
    """The table with the column that names these sites as its id, and the site of each row."""
    ids = plain_names(sites.ids or [])
    table = _keyed(table, "site", set(ids))
    found = _positions(_named_places(table, "id"), ids)
    fix = "With problem.distances, each row must name a site that has distances."
    table.refuse(found < 0, "id", "is not among the sites", fix)
    return table, found


def _describe(table: Table, sites: Points, targets: Points, *, is_matrix: bool) -> list[str]:
    sides = f"{count(len(sites), 'site')} and {count(len(targets), 'target')}"
    lines = describe_table("distances", f"{count(len(table), 'pair')} of {sides}", table, _ROLES)
    return lines[:1] if is_matrix else lines  # a matrix has no columns with roles


def _routes(
    table: Table, site: Integers, target: Integers, skip_blank: bool
) -> tuple[Table, Roads]:
    """The rows that have a distance."""
    if (blank := table.blank("distance")).any():
        if not (skip_blank or blank_is_no_route(table)):
            fix = "Fill it in, or count such pairs as out of range with problem.skip_blank=true."
            table.refuse(blank, "distance", "is not a distance", fix)
        rows = table.origin.name_rows(blank)
        note = f"Pairs with a blank distance in {table.name} were treated as out of range: {rows}."
        table, site, target = table.where(~blank).with_note(note), site[~blank], target[~blank]
    distance = table.numbers("distance")
    table.refuse(distance < 0, "distance", "is negative")
    pair = site * (target.max(initial=0) + 1) + target
    table.refuse(_repeats(pair), "target", "is listed twice for its site")
    return table, Roads(site, target, distance)


def _places(
    params: Any,
    keyed: Mapping[str, Table],
    more_roles: Mapping[str, Sequence[str]],
    *,
    own_weights: bool,
) -> tuple[dict[str, Points], dict[str, Table]]:
    """The points of the tables of places, and those tables without the skipped rows."""
    roles = dict(more_roles)
    if own_weights:
        roles["targets"] = ["weight", *roles.get("targets", ())]
    mapped = {key: own for key, own in keyed.items() if has_points(own)}
    places = read_places(params, mapped, Needs(roles, whole=True))
    points = {key: place.points for key, place in places.items()}
    for key in keyed.keys() - places.keys():
        own, used = keyed[key], roles.get(key, [])
        nowhere = Points(np.empty((len(own), 0)), ids=_names(own, "id"), origin=own.origin)
        read_as = describe_table(
            key, f"{count(len(own), 'place')} without coordinates", own, ["id", *used]
        )
        points[key] = nowhere.annotated(
            [*own.notes_on(used), *unused_columns(own, key, used)], read_as
        )
    return points, {**keyed, **{key: place.table for key, place in places.items()}}


def _holds_weights(targets: Table, distances: Table) -> bool:
    has = Table.has_named if "weight" in distances.named_columns else Table.has
    return has(targets, "weight") or not has(distances, "weight")


def _with_weights(table: Table, role: str) -> Table:
    """The rows that have a weight. The column of the `role` names their targets."""
    if not table.has("weight") or not (blank := table.blank("weight")).any():
        return table
    if blank.all():
        raise InputError(
            f"{table.name} has no row with a weight. Fill them in, or count all targets alike "
            "with problem.columns.weight=none."
        )
    weighed = table.where(~blank)
    known = set(_names(weighed, role))
    skipped = [repr(name[:60]) for name in dict.fromkeys(_names(table, role)) if name not in known]
    note = f"Targets with a blank weight in {table.name} were skipped: {some(skipped, 20)}."
    return weighed.with_note(note) if skipped else weighed


def _weighed_by(weighed: Table, targets: Table, listed: Sequence[str]) -> Table:
    """The targets, without those of the `listed` ones that were skipped for a blank weight."""
    skipped = set(listed).difference(_names(weighed, "target"))
    kept = targets.where(np.array([name not in skipped for name in _names(targets, "id")]))
    if not any(unused_columns(targets, "targets", [])):
        return kept
    return kept.naming(weight=OFF).with_note(
        f"The weights in {weighed.name} were used. To use a column of {targets.name} instead, "
        "name it in problem.columns.weight."
    )


def _with_own_pairs(roads: Roads, sites: Points, targets: Points) -> Roads | None:
    """In one layer no point is paired with itself, and the shortest pair is listed both ways."""
    own = _positions(sites.ids or [], targets.ids or [])
    if not len(roads.site) or (own[roads.site] == roads.target).any():
        return None
    shortest = roads.distance == roads.distance.min()
    ends = own[roads.site[shortest]].tolist(), roads.target[shortest].tolist()
    if set(zip(*ends, strict=True)).isdisjoint(zip(*ends[::-1], strict=True)):
        return None
    site = np.flatnonzero(own >= 0)
    return Roads(
        np.append(roads.site, site),
        np.append(roads.target, own[site]),
        np.append(roads.distance, np.zeros(len(site))),
    )


def _weights(table: Table, target: Integers, target_table: Table | None, amount: int) -> Floats:
    """From each target's rows of distances."""
    listed, weights = read_weights(table), np.full(amount, np.nan)
    weights[target[::-1]] = listed[::-1]
    table.refuse(weights[target] != listed, "weight", "differs from the target's first weight")
    unlisted = np.isnan(weights)
    if target_table is not None and unlisted.any():
        raise InputError(
            f"{target_table.name}, {target_table.origin.name_rows(unlisted)}: the target has no "
            f"weight, since {table.name} has no row for it. Give the targets a weight column, or "
            "name it in problem.columns.weight."
        )
    return weights


def _named_places(table: Table, role: str) -> list[str]:
    names = _names(table, role)
    if not all(names):
        table.refuse(np.array(names) == "", role, "is empty")
    return names


def _listed(table: Table, role: str) -> Points:
    """The places that the distances name, in order of first appearance."""
    names = _names(table, role)
    ids = list(dict.fromkeys(names))
    first = table.naming(id=table.title(role)).where(~_repeats(_positions(names, ids))).origin
    return Points(np.empty((len(ids), 0)), ids=ids, origin=replace(first, rows=np.arange(len(ids))))


def _joined(table: Table, role: str, places: Table, names: Sequence[str]) -> Table:
    """The table of places, which must have each of the names once."""
    places = _keyed(places, role, set(names))
    ids = _names(places, "id")
    repeated = _repeats(np.array(ids)) & (np.array(ids) != "")
    places.refuse(repeated, "id", "is also the name of an earlier row")
    fix = (
        "Write the names the same way in both files, including any leading zeros. If the "
        f"{role}s are in another column, name it in problem.columns.{role}."
    )
    table.refuse(_positions(names, ids) < 0, role, f"is not in {places.name}", fix)
    return places


def _names(table: Table, role: str) -> list[str]:
    return plain_names(table.text(role))


def plain_names(names: Sequence[str]) -> list[str]:
    """Names that look the same are the same, whatever kind of space or accent they were given."""
    if "".join(names).isascii():
        return list(names)
    return [unicodedata.normalize("NFC", name).replace("\u00a0", " ") for name in names]


def _positions(names: Sequence[str], ids: Sequence[str]) -> Integers:
    position = {name: index for index, name in enumerate(ids)}
    return np.array([position.get(name, -1) for name in names], dtype=np.int64)


def _keyed(places: Table, role: str, wanted: set[str]) -> Table:
    """The table, with the column that the distances refer to as its id."""

    def matches(column: int) -> int:
        return len(wanted.intersection(_names(places.naming(id=places.header[column]), "id")))

    enough = min(len(wanted), len(places))
    likely = [c for key in (role, "id", "name") if (c := places.find(key)) is not None]
    best = max(likely, key=matches, default=None)
    if best is None or not matches(best):
        others = (c for c, name in enumerate(places.header) if places.header.count(name) == 1)
        best = next((column for column in others if matches(column) == enough), best)
    return places if best is None else places.naming(id=places.header[best])


def _repeats(keys: NDArray[np.generic]) -> NDArray[np.bool_]:
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated
