"""Cameras, targets and their requirements: generated, or read from tables."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.errors import InputError
from coverlab.coverage.families.heterogeneous.params import (
    MAX_REQUIREMENT,
    HeterogeneousParams,
    Objective,
    resolve_penalty,
)
from coverlab.coverage.geometry.range_search import check_reach, find_reach
from coverlab.inputs.maps.places import Needs, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.problem_tables import open_tables
from coverlab.inputs.tables.table import Table
from coverlab.numerics.seeded import uniform

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

_SITES, _TARGETS = 0, 1
_CORE_SIDE = math.sqrt(0.2)


@dataclass(frozen=True)
class Instance:
    """A *pan* is a camera with one of its sectors. Only pans that see a target are listed.

    Pan p is the option `options[p]` = site · sectors + sector, in rising order. Row p of `sees`
    marks its targets, and `distance` runs parallel to the entries of `sees`.
    """

    objective: Objective
    sites: Points
    targets: Points
    requirement: Integers
    sectors: int
    max_range: float
    penalty: float
    options: Integers
    sees: sparse.csr_array
    distance: Floats

    @functools.cached_property
    def camera(self) -> Integers:
        """Each pan's site."""
        return self.options // self.sectors


class _Deployment(NamedTuple):
    sites: Points
    targets: Points
    requirement: Integers
    max_range: float  # in the unit of distances


def check(params: HeterogeneousParams) -> None:
    sites, targets, _, max_range = _deploy(params, seed=0)
    resolve_penalty(params.penalty, len(sites))
    check_reach(sites, targets, max_range)


def build(params: HeterogeneousParams, seed: int) -> Instance:
    sites, targets, requirement, max_range = _deploy(params, seed)
    sectors = params.sectors or 1
    reach = find_reach(sites, targets, sectors, max_range)
    # The conversion is a counting sort by option, and it keeps distances of zero.
    by_option = sparse.csr_array(
        (reach.distance, (reach.option, reach.target)),
        shape=(len(sites) * sectors, len(targets)),
    )
    options = np.flatnonzero(np.diff(by_option.indptr))
    sees = sparse.csr_array(
        (
            np.ones(by_option.nnz, dtype=np.int32),
            by_option.indices,
            np.append(by_option.indptr[options], by_option.nnz),
        ),
        shape=(len(options), len(targets)),
    )
    return Instance(
        objective=params.objective,
        sites=sites,
        targets=targets,
        requirement=requirement,
        sectors=sectors,
        max_range=max_range,
        penalty=resolve_penalty(params.penalty, len(sites)),
        options=options,
        sees=sees,
        distance=by_option.data,
    )


def _deploy(params: HeterogeneousParams, seed: int) -> _Deployment:
    if tables := open_tables(params, "sites", "targets"):
        return _read(params, tables)
    return _generate(params, seed)


def _read(params: HeterogeneousParams, tables: Mapping[str, Table]) -> _Deployment:
    length = params.max_range or 0.0
    roles = {"targets": ["requirement"] if params.requirement is None else []}
    places = read_places(params, tables, Needs(roles, [length]))
    sites, targets = places["sites"], places["targets"]
    reach = sites.unit.length(length, "problem.max_range")
    if params.requirement is None:
        requirement = targets.each(_read_requirements(targets.table))
    else:
        requirement = np.full(len(targets.points), params.requirement)
    return _Deployment(sites.points, targets.points, requirement, reach)


def _read_requirements(table: Table) -> Integers:
    if not table.has("requirement"):
        raise InputError(
            f"{table.name} has no column for 'requirement'; its columns are {table.listing()}. "
            "Name it with problem.columns.requirement=NAME, or give all targets the same one, "
            "as in problem.requirement=1."
        )
    values = table.numbers("requirement")
    table.refuse((values < 1) | (values % 1 != 0), "requirement", "is not a positive whole number")
    table.refuse(values > MAX_REQUIREMENT, "requirement", f"is above the limit, {MAX_REQUIREMENT}")
    return values.astype(np.int64)


def _generate(params: HeterogeneousParams, seed: int) -> _Deployment:
    reach = Unit().length(params.max_range or 0.0, "problem.max_range")
    cameras = uniform(seed, _SITES, params.n_sites or 0, 2)
    if params.layout == "zipf":
        cameras = _crowd(cameras)
    targets, side = uniform(seed, _TARGETS, params.n_targets or 0, 2), params.area or 0.0
    if params.requirement is None:
        requirement = 1 + np.arange(len(targets)) % 3
    else:
        requirement = np.full(len(targets), params.requirement)
    return _Deployment(Points(cameras * side), Points(targets * side), requirement, reach)


def _crowd(points: Floats) -> Floats:
    """Moves four of every five points of the unit square into its central fifth, the *core*.

    The others spread evenly over the frame around it: four equal strips, laid as a pinwheel.
    """
    margin = (1 - _CORE_SIDE) / 2
    strip, along = np.divmod(4 * points[:, 0], 1)
    x, y = along * (1 - margin), points[:, 1] * margin
    turns = np.array([[x, y], [1 - y, x], [1 - x, 1 - y], [y, 1 - x]])
    index = np.arange(len(points))
    frame = turns[strip.astype(np.int64), :, index]
    return np.where((index % 5 == 4)[:, None], frame, margin + _CORE_SIDE * points)
