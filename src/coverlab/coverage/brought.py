"""What a family's `placement` hook returns, and the steps that several families share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Placement, Sensor
from coverlab.core.errors import InputError
from coverlab.core.problem import InvalidPlacement
from coverlab.inputs.maps.points import Points
from coverlab.inputs.placements.matching import Matched, unit_of
from coverlab.inputs.placements.table import PlacementTable
from coverlab.inputs.tables.table import read_bearings

NO_ROAD = (
    "The table of distances does not include such a position, so the placement cannot be scored."
)
_SAME_BEARING = 1e-3


@dataclass(frozen=True)
class Brought:
    """A placement from a file, and the instance to score it on.

    A sensor that stands on no candidate gets a site of its own in that instance. An answer numbers
    those from `first_added`. `broken` are the rules that the evaluator therefore cannot see.
    """

    instance: Any
    placement: Placement
    broken: Sequence[str] = ()
    first_added: int | None = None


class Stands:
    """Where the sensors stand: `sites` are the candidates and then the `added` places."""

    def __init__(self, given: PlacementTable, candidates: Points, matched: Matched) -> None:
        away, site = matched.elsewhere, matched.site.copy()
        self.added, self.elsewhere = int(away.sum()), away
        site[away] = len(candidates) + np.arange(self.added)
        self.site: list[int] = site.tolist()
        self.sites, self.rules = candidates, []
        self._first = int(candidates.origin.rows[-1]) + 1 if candidates.origin else len(candidates)
        if self.added and matched.points and matched.gaps is not None:
            self.sites = _extended(candidates, matched.points, away, self._first)
            least, most = (_length(pick(matched.gaps[away])) for pick in (np.min, np.max))
            finding = f"No sensor in {given.table.name} is at a candidate site."
            if not away.all():
                finding = f"There is no candidate site at {given.table.name}, {given.rows(away)}."
            gap = least if least == most else f"{least} to {most}"
            self.rules.append(f"{finding} The nearest is {gap}{unit_of(candidates)} away.")

    def require_candidates(self, reason: str) -> None:
        if self.rules:
            raise InvalidPlacement(f"{self.rules[0]} {reason}")

    def brought(self, instance: Any, placement: Placement) -> Brought:
        rules = [f"{rule} The sensors were scored at their given positions." for rule in self.rules]
        return Brought(instance, placement, rules, self._first)


def facing(given: PlacementTable, stands: Stands, sectors: int) -> list[Sensor]:
    """Sensors that each face one of the sectors, which the table gives or has bearings for."""
    table, width = given.table, 360 / sectors
    if sectors == 1:
        return [Sensor(site, sector=0) for site in stands.site]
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
    return [
        Sensor(site, sector=own) for site, own in zip(stands.site, chosen.tolist(), strict=True)
    ]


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
