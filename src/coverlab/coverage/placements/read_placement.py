"""Reads a user's table of sensors through its family's `placement` hook.

It also has what that hook returns, and the steps that the hooks of several families share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.core.placement import SENSOR_FIELDS, InvalidPlacement, Placement, Sensor
from coverlab.core.problem import Evaluation, Problem
from coverlab.core.wording import count
from coverlab.coverage.placements.matching import Matches
from coverlab.coverage.placements.table import PlacementTable, ReadOptions, open_placement
from coverlab.coverage.rules import BrokenRules
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.points import Points, unit_suffix
from coverlab.inputs.maps.position_columns import with_positions
from coverlab.inputs.tables.table import read_bearings

NO_ROAD = (
    "The table of distances does not include such a position, so the placement cannot be scored."
)
_SAME_BEARING = 1e-3
_WHOLE_FIELDS = ("site", "sector", "type")


@dataclass(frozen=True)
class ImportedPlacement:
    """A placement from a file, and the instance to score it on.

    A sensor that stands on no candidate gets a site of its own in that instance. An answer numbers
    those from `first_added`. `broken` are the rules that the evaluator therefore cannot see, and
    `placement` is None if they leave nothing to score. `read_as` and `notes` are about the file.
    """

    instance: Any
    placement: Placement | None
    broken: Sequence[str] = ()
    first_added: int | None = None
    read_as: Sequence[str] = ()
    notes: Sequence[str] = ()

    def evaluate(self, problem: Problem) -> tuple[Evaluation | None, list[str]]:
        """The evaluation, unless the evaluator refuses, and every rule that is broken."""
        if self.placement is None:
            return None, [*self.broken]
        try:
            return problem.evaluate(self.instance, self.placement), [*self.broken]
        except BrokenRules as broken:
            return broken.evaluation, [*self.broken, *broken.rules]
        except InvalidPlacement as refusal:
            return None, [*self.broken, str(refusal)]

    def without_added_sites(self, evaluation: Evaluation) -> Evaluation:
        """The evaluator took the added sites for candidates, which a record must not."""
        first = math.inf if self.first_added is None else self.first_added
        sensors = [
            replace(sensor, site=None) if (sensor.site or 0) >= first else sensor
            for sensor in evaluation.placement
        ]
        metrics = dict(evaluation.metrics)
        if "off_grid" in metrics:
            metrics["off_grid"] = sum(sensor.site is None for sensor in sensors)
        return replace(evaluation, placement=sensors, metrics=metrics)


def read_placement(
    file: InputFile, options: ReadOptions, problem: Problem, params: Any, instance: Any
) -> ImportedPlacement:
    """What was assumed about the table is told even if the hook finds the placement invalid."""
    usual = getattr(params, "columns", None)
    given = open_placement(file, options, usual if isinstance(usual, dict) else {})
    heading = f"placement: {count(len(given) if given else 0, 'row')} in {file.name}"
    if given is None:
        notes = [f"{file.name} lists no sensors."]
        return ImportedPlacement(instance, [], read_as=[heading], notes=notes)
    try:
        found = (problem.placement or _by_fields)(instance, given)
    except InvalidPlacement as refusal:
        found = ImportedPlacement(instance, None, [str(refusal)])
    if not isinstance(found, ImportedPlacement):
        found = ImportedPlacement(instance, list(found))
    return replace(
        found,
        read_as=[heading, *(f"  {line}" for line in given.read_as)],
        notes=list(dict.fromkeys([*given.table.notes, *given.notes])),
    )


def _by_fields(_: Any, given: PlacementTable) -> Placement:
    """For a family with no hook: each column that is named as a field of `Sensor`."""
    table, match = with_positions(given.table), given.options.match
    if match in ("id", "position") or given.options.crs:
        raise InputError(
            "This family reads the columns as they are, so --crs, --match id and --match "
            "position do not apply. Its Problem needs a placement function to support them."
        )
    fields: dict[str, list[Any]] = {}
    for name in filter(table.has, SENSOR_FIELDS):
        if name == "id":
            if table.find("id") != table.find("site"):
                fields[name] = [cell or None for cell in table.text(name)]
            continue
        values = table.optional_numbers(name)
        if name == "site" and match == "number1":
            values -= 1
        if name in _WHOLE_FIELDS:
            table.refuse(values % 1 > 0, name, "is not a whole number")
        kind = int if name in _WHOLE_FIELDS else float
        fields[name] = [None if np.isnan(value) else kind(value) for value in values.tolist()]
    if not fields:
        raise InputError(
            f"{table.name} has no column named after a sensor's field, such as site, or x and y. "
            f"It has {table.listing()}. Name one as in --column site=NAME."
        )
    if "site" in fields and 0 not in fields["site"] and not match:
        given.notes.append(given.counted_from_zero)
    given.read_as.append(f"columns: {', '.join(fields)}")
    rows = zip(*fields.values(), strict=True)
    return [Sensor(**dict(zip(fields, row, strict=True))) for row in rows]


class SiteMatch:
    """Where the sensors stand: `sites` are the candidates and then the `added` places."""

    def __init__(self, given: PlacementTable, candidates: Points, matches: Matches) -> None:
        away, site = matches.elsewhere, matches.site.copy()
        self.added, self.elsewhere = int(away.sum()), away
        site[away] = len(candidates) + np.arange(self.added)
        self.site: list[int] = site.tolist()
        self.sites, self.rules = candidates, []
        self._first = int(candidates.origin.rows[-1]) + 1 if candidates.origin else len(candidates)
        if self.added and matches.points and matches.gaps is not None:
            self.sites = _extended(candidates, matches.points, away, self._first)
            least, most = (_length(pick(matches.gaps[away])) for pick in (np.min, np.max))
            finding = f"No sensor in {given.table.name} is at a candidate site."
            if not away.all():
                finding = f"There is no candidate site at {given.table.name}, {given.rows(away)}."
            gap = least if least == most else f"{least} to {most}"
            self.rules.append(f"{finding} The nearest is {gap}{unit_suffix(candidates)} away.")

    def require_candidates(self, reason: str) -> None:
        if self.rules:
            raise InvalidPlacement(f"{self.rules[0]} {reason}")

    def imported(self, instance: Any, placement: Placement) -> ImportedPlacement:
        rules = [f"{rule} The sensors were scored at their given positions." for rule in self.rules]
        return ImportedPlacement(instance, placement, rules, self._first)


def facing(given: PlacementTable, match: SiteMatch, sectors: int) -> list[Sensor]:
    """Sensors that each face one of the sectors, which the table gives or has bearings for."""
    table, width = given.table, 360 / sectors
    if sectors == 1:
        return [Sensor(site, sector=0) for site in match.site]
    if not (given.has("sector") or given.has("bearing")):
        raise InputError(
            f"{table.name} needs a column named sector or bearing, since each sensor faces one of "
            f"{sectors} sectors. It has {table.listing()}. Name one as in --column bearing=NAME, "
            "or set problem.sectors=1 for sensors that see in all directions."
        )
    if given.has("bearing"):
        bearings = read_bearings(table, np.ones(len(table), dtype=bool))
        turns = (90 - bearings) % 360 / width
        chosen = turns.astype(int) % sectors
        off = np.abs(turns % 1 - 0.5) * width
        if given.has("sector"):
            cause = (
                "does not match the row's bearing (sectors are numbered from 0, anticlockwise "
                "from east)"
            )
            fix = "Correct it, or remove one of the two columns."
            table.refuse(table.numbers("sector") != chosen, "sector", cause, fix)
        if (turned := off > _SAME_BEARING).any():
            given.notes.append(
                f"A sensor faces one of {sectors} sectors, so those in {table.name}, "
                f"{given.rows(turned)}, were turned by up to {off.max():.3g}° to the nearest "
                "sector. The deployment family scores any bearing as it is."
            )
    else:
        chosen = np.array(given.indices("sector", sectors))
    return [Sensor(site, sector=own) for site, own in zip(match.site, chosen.tolist(), strict=True)]


def _length(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _extended(sites: Points, points: Points, added: NDArray[np.bool_], first: int) -> Points:
    amount = int(added.sum())

    def joined(name: str) -> Any:
        own, more = getattr(sites, name), getattr(points, name)
        if own is None:
            return None
        fits = more is not None and more.shape[1] == own.shape[1]
        return np.vstack([own, more[added] if fits else np.full((amount, own.shape[1]), np.nan)])

    names = np.array(points.ids or [""] * len(points), dtype=object)[added].tolist()
    origin = sites.origin and replace(
        sites.origin,
        rows=np.append(sites.origin.rows, first + np.arange(amount)),
        lines=np.pad(sites.origin.lines, (0, amount)),
    )
    arrays = {name: joined(name) for name in ("coordinates", "written", "degrees")}
    if sites.precision is not None and points.precision is not None:
        arrays["precision"] = np.append(sites.precision, points.precision[added])
    return replace(sites, ids=[*(sites.ids or [""] * len(sites)), *names], origin=origin, **arrays)
