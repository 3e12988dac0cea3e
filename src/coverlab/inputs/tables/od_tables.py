"""The origin-destination tables of QGIS, QNEAT3, ArcGIS and r5r, whose origins are the sites."""

import re
import shlex
from dataclasses import replace

from coverlab.errors import InputError
from coverlab.inputs.tables.roles import columns_named, normal
from coverlab.inputs.tables.table import Table

# Tools that list no pair of a point with itself, where both ends are one layer.
_NEIGHBOURS = (("InputID", "TargetID"), ("IN_FID", "NEAR_FID"))
_ROUTES = (("OriginID", "DestinationID"), ("OriginOID", "DestinationOID"), ("from_id", "to_id"))
_NAMES = ("OriginName", "DestinationName")
_COST = re.compile(
    r"(near|total)?dist(ance)?(k?m|mi|ft|feet|miles|(kilo)?met(er|re)s)?|traveltime(p\d+)?"
    r"|total(cost|length|\w*time\w*|hours|minutes|seconds|feet|miles|(kilo)?met(er|re)s)"
)
_BLANK_WITHOUT_ROUTE = re.compile(r"(total|network)cost|traveltime(p\d+)?")


def with_od_columns(table: Table) -> Table:
    """Names the columns of such a table, as far as the user or their usual names do not."""
    ends = _ends(table, *_NEIGHBOURS, *_ROUTES)
    names = _ends(table, _NAMES)
    if names and (
        not ends or all(_are_alike(table, *own) for own in zip(ends, names, strict=True))
    ):
        ends = names
    if not ends:
        return table
    origin, destination = (table.header[column] for column in ends)
    site, target = table.find("site"), table.find("target")
    if site is None and not table.has_named("target"):
        table = table.with_note(
            f"The origins in {table.name} were read as the sites. If they are the targets, set "
            f"problem.columns.site={destination} problem.columns.target={origin}."
        )
    if site == ends[1] or target == ends[0]:
        origin, destination = destination, origin
    table = table if site is not None else _naming(table, site=origin)
    table = table if target is not None else _naming(table, target=destination)
    if table.has("distance") or "distance" in table.named_columns:
        return table
    # ArcGIS calls any cost Total_ and its name.
    costs = [n for n in table.header if _COST.fullmatch(normal(n)) or normal(n).startswith("total")]
    if len(costs) > 1:
        choices = " or ".join(shlex.quote(f"problem.columns.distance={name}") for name in costs)
        raise InputError(
            f"{table.name} has several columns that may be the distance. Choose with {choices}."
        )
    return (
        _naming(table, distance=costs[0]) if costs and _COST.fullmatch(normal(costs[0])) else table
    )


def blank_is_no_route(table: Table) -> bool:
    """QNEAT3 and r5r leave the cost empty where they find no route."""
    name = normal(table.header[table.require("distance")])
    return bool(_ends(table, *_ROUTES) and _BLANK_WITHOUT_ROUTE.fullmatch(name))


def omits_own_pairs(table: Table) -> bool:
    return bool(_ends(table, *_NEIGHBOURS))


def _ends(table: Table, *pairs: tuple[str, str]) -> list[int]:
    """The columns of the first pair that the table has."""
    found = ([c for name in pair for c in columns_named(table.header, name)] for pair in pairs)
    return next((columns for columns in found if len(columns) == 2), [])


def _are_alike(table: Table, numbers: int, names: int) -> bool:
    """ArcGIS numbers the places anew, so their names are better ids, if each has its own."""
    pairs = set(zip(*(table.column(c).cells.tolist() for c in (numbers, names)), strict=True))
    return all(len({pair[side] for pair in pairs} - {""}) == len(pairs) for side in (0, 1))


def _naming(table: Table, **names: str) -> Table:
    return replace(table, named_columns={**names, **table.named_columns})
