"""A long table of distances, joined by name to the tables of sites and targets if there are any."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.points import Points, has_points, read_points
from coverlab.inputs.tables import Table, read_table
from coverlab.problems.angular.params import AngularParams


@dataclass(frozen=True)
class Roads:
    """One entry for each listed pair. A pair that is not listed is out of range."""

    site: NDArray[np.int64]
    target: NDArray[np.int64]
    distance: NDArray[np.float64]


def read_weights(table: Table) -> NDArray[np.float64]:
    weights = table.numbers("weight", default=1)
    table.refuse(weights < 0, "weight", "is negative")
    table.refuse(weights > 1e15, "weight", "is above 1e15")
    return weights


def read_roads(
    params: AngularParams, file: InputFile
) -> tuple[Points, Points, NDArray[np.float64], Roads]:
    table = read_table(file, params.columns)
    site_table = read_table(params.sites, params.columns) if params.sites else None
    target_table = read_table(params.targets, params.columns) if params.targets else None
    sites, site = _join(table, "site", site_table)
    targets, target = _join(table, "target", target_table)
    distance = table.numbers("distance")
    table.refuse(distance < 0, "distance", "is negative")
    table.refuse(_repeats(site * len(targets) + target), "target", "is listed twice for its site")

    if target_table is not None and target_table.has("weight"):
        weights = read_weights(target_table)
    else:
        listed = read_weights(table)
        weights = np.full(len(targets), np.nan if table.has("weight") else 1.0)
        weights[target[::-1]] = listed[::-1]
        table.refuse(weights[target] != listed, "weight", "differs from the target's first weight")
        if target_table is not None and np.isnan(weights).any():
            raise InputError(
                f"Some targets of {target_table.name} are not in {table.name}, so they have no "
                "weight. Give the targets a weight column, or name it in problem.columns.weight."
            )
    return sites, targets, weights, Roads(site, target, distance)


def _join(table: Table, role: str, places: Table | None) -> tuple[Points, NDArray[np.int64]]:
    """The places, and for each row of the distances the position of the place that it names."""
    names = table.text(role)
    table.refuse(np.array([not name for name in names]), role, "is empty")
    ids = list(dict.fromkeys(names)) if places is None else _matching_ids(places, role, names)
    position = {name: index for index, name in enumerate(ids)}
    found = np.array([position.get(name, -1) for name in names])
    if places is not None:
        table.refuse(found < 0, role, f"is not in {places.name}")
        if has_points(places):
            return replace(read_points(places), ids=ids), found
    return Points(np.empty((len(ids), 0)), ids=ids), found


def _matching_ids(places: Table, role: str, names: Sequence[str]) -> list[str]:
    """Of the columns that could name a place, the one that the distances refer to."""
    wanted = set(names)
    candidates = [column for column in (role, "id", "name") if places.has(column)] or ["id"]
    column = max(candidates, key=lambda column: len(wanted.intersection(places.text(column))))
    ids = places.text(column)
    places.refuse(_repeats(np.array(ids)), column, "names an earlier row too")
    return ids


def _repeats(keys: NDArray[np.generic]) -> NDArray[np.bool_]:
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated
