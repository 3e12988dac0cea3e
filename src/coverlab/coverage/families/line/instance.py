"""Sensors and their costs, generated or read from a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError, suggest
from coverlab.core.wording import count
from coverlab.coverage.families.line.params import LARGEST, ROLES, SMALLEST, LineParams
from coverlab.inputs.problem_tables import describe_table, open_tables, unused_columns
from coverlab.inputs.tables.table import Table
from coverlab.numerics.seeded import uniform

Floats = NDArray[np.float64]
Sites = NDArray[np.intp]

_NO_LIMIT = ("", "inf", "infinity")


@dataclass(frozen=True)
class Instance:
    """Sensor i costs fixed[i] + quadratic[i]·x² at a diameter x ≤ limit[i], or 0 when off."""

    fixed: Floats
    quadratic: Floats
    limit: Floats
    length: float
    ids: Sequence[str] | None = None
    notes: Sequence[str] = ()
    read_as: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.fixed)

    @cached_property
    def reach(self) -> Floats:
        """The largest diameter that each sensor can have in a placement."""
        return np.minimum(self.limit, self.length)


def build(params: LineParams, seed: int) -> Instance:
    if params.sites is None:
        instance = _generate(params, seed)
    else:
        instance = _read(open_tables(params, "sites")["sites"], params.length)
    if params.max_diameter is None:
        return instance
    return replace(instance, limit=np.minimum(instance.limit, params.max_diameter))


def check(params: LineParams) -> None:
    for role in params.columns or {}:
        if role not in ROLES:
            raise InputError(f"problem.columns.{role} is not a role. {suggest(role, ROLES)}")
    if open_tables(params, "sites"):
        build(params, seed=0)


def _generate(params: LineParams, seed: int) -> Instance:
    n_sites = params.n_sites or 0
    draws = uniform(seed, 0, n_sites)
    if params.costs == "partition":
        fixed = 1 + np.floor(1000 * draws)
        total = fixed.sum()
        quadratic = total * total / (4 * fixed)
    else:
        least, most = (1, n_sites) if params.costs == "low" else (n_sites, 10 * n_sites)
        fixed = least + (most - least) * draws
        quadratic = 10 * n_sites + 90 * n_sites * uniform(seed, 1, n_sites)
    return Instance(fixed, quadratic, np.full(n_sites, np.inf), params.length)


def _read(table: Table, length: float) -> Instance:
    fixed = table.numbers("fixed_cost")
    table.refuse(fixed < 0, "fixed_cost", "is negative, but a cost must be 0 or more")
    table.refuse(fixed > LARGEST, "fixed_cost", f"is above {LARGEST:g}")
    quadratic = _positive(table, "quadratic_cost")
    ids = table.text("id") if table.has("id") else None
    notes = [*table.origin.notes, *table.notes_on(ROLES), *unused_columns(table, "sites", ROLES)]
    read_as = describe_table("sites", count(len(table), "sensor"), table, ROLES)
    return Instance(fixed, quadratic, _limits(table), length, ids, notes, read_as)


def _limits(table: Table) -> Floats:
    limits = np.full(len(table), np.inf)
    if table.has("max_diameter"):
        given = np.array([cell.casefold() not in _NO_LIMIT for cell in table.text("max_diameter")])
        given &= ~table.blank("max_diameter")
        limits[given] = _positive(table.where(given), "max_diameter")
    return limits


def _positive(table: Table, role: str) -> Floats:
    values = table.numbers(role)
    table.refuse(values <= 0, role, "is not positive")
    outside = (values < SMALLEST) | (values > LARGEST)
    table.refuse(outside, role, f"is not between {SMALLEST:g} and {LARGEST:g}")
    return values
