"""The ways in which a table's columns may name sites: by number from 0 or 1, or by id."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import plain_names
from coverlab.inputs.placements.table import SETTINGS, Match, PlacementTable, no_header
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.roles import normal
from coverlab.inputs.tables.table import Table

# 1.000 may be one or a thousand.
_NUMBER = re.compile(r"(?!.*[.,]\d{3}$)[-+]?\d{1,18}([.,]\d+)?([eE][-+]?\d{1,2})?")
_FIRST_NUMBERS: dict[int, Match] = {0: "number0", 1: "number1"}
_WORDS = {"number0": "numbers from 0", "number1": "numbers from 1", "id": "ids"}


@dataclass(frozen=True)
class Reading:
    """For each row, the sites that its cell may name, or None if the cell is empty.

    `table` has the column in the role of the id. `role` is what the column's name suggests.
    """

    match: Match
    role: str
    table: Table
    sites: Sequence[Sequence[int] | None]

    @property
    def column(self) -> str:
        return self.table.named_columns["id"]

    @property
    def unknown(self) -> NDArray[np.bool_]:
        return np.array([not own for own in self.sites])

    @property
    def fits(self) -> bool:
        return all(self.sites)

    @property
    def is_numeric(self) -> bool:
        return all(is_number(cell) for cell in self.table.text("id") if cell)

    def __str__(self) -> str:
        return f"the {_WORDS[self.match]} in {self.column!r}"


def readings(given: PlacementTable, sites: Points) -> list[Reading]:
    """The most likely come first."""
    table = given.table
    numbers = sites.origin.rows.tolist() if sites.origin else range(len(sites))
    by_number: dict[float, list[int]] = {number: [site] for site, number in enumerate(numbers)}
    by_id = defaultdict(list)
    for site, name in enumerate(plain_names(sites.ids or [])):
        by_id[name].append(site)
    found = []
    for role, column in _columns(table, by_id.keys() - {""}):
        if role != "site" and table.header[column] in by_id and table.sheet.delimiter:
            raise no_header(table.name)
        own = replace(table, named_columns={"id": table.header[column]})
        cells, blank = plain_names(own.text("id")), own.blank("id").tolist()
        values = [None if gap else _number(cell) for cell, gap in zip(cells, blank, strict=True)]
        if any(value is not None and math.isfinite(value) for value in values):
            for first, match in _FIRST_NUMBERS.items():
                named = [None if v is None else by_number.get(v - first, []) for v in values]
                found.append(Reading(match, role, own, named))
        if by_id and any(cells):
            # --out puts an apostrophe before an id that a spreadsheet would run.
            named = [
                by_id.get(cell) or by_id.get(cell.removeprefix("'"), []) if cell else None
                for cell in cells
            ]
            found.append(Reading("id", role, own, named))
    return sorted(found, key=lambda reading: reading.match == "number1")


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _columns(table: Table, ids: set[str]) -> Iterator[tuple[str, int]]:
    site, name = table.find("site"), table.find("id")
    if site is not None:
        yield "site", site
    if name not in (None, site) or (name is not None and table.has_named("id")):
        yield "id", name or 0
    for column, title in enumerate(table.header):
        if column in (site, name) or not title or table.header.count(title) > 1:
            continue
        cells = table.sheet.columns[column].cells[table.rows].tolist()
        names_sites = ids.issuperset(plain_names(cells)) and not all(map(is_number, cells))
        # The tables of an exported instance have their sites' numbers in `number`.
        is_numbering = title == "number" and site is None and not ids
        is_list = len(table.header) == 1 and not any(map(table.has, SETTINGS))
        if names_sites or is_numbering or is_list:
            yield "other", column


def only_reading(given: PlacementTable, sites: Points, found: Sequence[Reading]) -> Reading:
    """For a table without positions, which could otherwise tell the readings apart."""
    name, match = given.table.name, given.options.match
    if match:
        found = [own for own in found if own.match == match]
    elif sites.ids:  # an id that no site has is a mistake, and does not make the ids row numbers
        found = [own for own in found if own.role != "id" or own.match == "id"]
    if not found:
        raise InputError(_nothing_names_sites(given, sites))
    fitting = [own for own in found if own.fits and (match or own.match != "number1")]
    if not fitting:
        _refuse_unknown(found, sites)
    if match:
        return fitting[0]
    ids = next((own for own in found if own.role == "id" and own.match == "id"), None)
    if ids and any(ids.sites):  # it settles how to read a column of numbers beside it
        rivals = [own for own in found if own.role == "site" and own.fits]
        if agreeing := [own for own in rivals if _agree(own, ids)]:
            return agreeing[0]
        if rivals:
            raise _two_ways(name, rivals[0], ids)
    first = fitting[0]
    for other in fitting[1:]:
        if other.column == first.column or other.match == "id":
            if not _agree(first, other):
                raise _two_ways(name, first, other)
            return first
    _note_rivals(given, first, found)
    return first


def _agree(first: Reading, second: Reading) -> bool:
    pairs = zip(first.sites, second.sites, strict=True)
    return all(not (own and other) or not set(own).isdisjoint(other) for own, other in pairs)


def _two_ways(name: str, first: Reading, second: Reading) -> InputError:
    return InputError(
        f"{name} can be read in two ways that give different sites: by {first}, or by {second}. "
        f"Choose with --match {first.match} or --match {second.match}."
    )


def _note_rivals(given: PlacementTable, chosen: Reading, found: Sequence[Reading]) -> None:
    from_one = any(own.match == "number1" and own.fits for own in found)
    if chosen.match == "number0" and from_one:
        given.notes.append(given.counted_from_zero)
    elif chosen.match == "id" and chosen.is_numeric:
        given.notes.append(
            f"The numbers in {given.table.name} were read as the sites' ids. If they are row "
            "numbers, add --match number0 or --match number1."
        )


def note_guessed_column(given: PlacementTable, chosen: Reading) -> None:
    table, column = given.table, chosen.column
    is_list = sum(map(bool, table.header)) == 1
    if chosen.role == "other" and is_list and normal(column) not in ("sites", "number"):
        given.notes.append(
            f"{column!r} in {table.name} was read as the column's name, and not as a sensor."
        )
    elif chosen.role == "id" and chosen.match != "id" and not (is_list or table.has_named("id")):
        given.notes.append(
            f"{column!r} in {table.name} was assumed to hold the sites' numbers. If another "
            "column does, name it with --column site=NAME."
        )


def _refuse_unknown(found: Sequence[Reading], sites: Points) -> None:
    best = min(found, key=lambda own: (own.fits, int(own.unknown.sum()), own.match == "number1"))
    last = int(sites.origin.rows[-1]) if sites.origin else len(sites) - 1
    first = int(best.match == "number1")
    cause = f"is not a site number: they run from {first} to {last + first}"
    fix = None
    if best.match == "id":
        cause = "is not the id of any site"
        fix = "Write it as in the table of sites, including any leading zeros."
        if best.is_numeric:
            fix += " If these are row numbers, add --match number0 or --match number1."
    if any(own.fits for own in found):
        fix = "If the first site is 1, add --match number1."
    best.table.refuse(best.unknown, "id", cause, fix)


def _nothing_names_sites(given: PlacementTable, sites: Points) -> str:
    ways = {
        "site numbers in a column named site": given.options.match != "id",
        "their ids": bool(sites.ids) and given.options.match in (None, "id"),
        "x and y, or lat and lon": bool(sites.coordinates.size) and not given.options.match,
    }
    usable = "; or ".join(way for way, is_usable in ways.items() if is_usable)
    if not usable:
        return "--match id: the sites of this instance have no ids."
    return (
        f"{given.table.name} does not say where its sensors are. It has {given.table.listing()}, "
        f"and needs {usable}. Name a column as in --column site=NAME."
    )
