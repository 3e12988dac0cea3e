"""A deployment as a covering problem in whole units, and what all methods do around their search.

A row is a target that has weight, still lacks sensors and can get them. A required site is one
more row, which outweighs all targets together. A column is an option that serves some row. The
value of a choice is its cost for `cheapest`, and the weight missed for `most`.
"""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome, OutOfTime, Stopped
from coverlab.core.placement import Placement
from coverlab.core.wording import count
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Matrix
from coverlab.coverage.families.deployment.coverage_matrix import find_coverage
from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers, Mask
from coverlab.numerics.units import Units, widest

# A run's answer is known once its share is out of reach, so the best share gets a short search.
_SECONDS_FOR_BEST_SHARE = 10.0
_ONCE = (
    "A site holds at most problem.per_site sensors, and no two of them may have the same type and "
    "direction."
)


@dataclass(frozen=True)
class CoveringProblem:
    """`targets` are those in the cover's first rows, and the required sites have the others.
    `settled` and `lost` mark the targets that are covered already, and those that cannot be.

    `budget` is None for `cheapest`. Then at most the weight `spare` may be missed, and a negative
    one shows that the share is out of reach.
    """

    instance: Instance
    cover: Cover
    targets: Integers
    settled: Mask
    lost: Mask
    budget: float | None
    spare: float = 0.0

    @classmethod
    def of(cls, instance: Instance, context: Context) -> Self:
        order, matrix, before = find_coverage(instance, context)
        _, _, sites, types = instance.options(np.arange(matrix.n_columns))
        needs = instance.requirements[order] - before
        lost = _out_of_reach(instance, matrix, needs, sites, types)
        places = instance.sites.in_space()
        cover = Cover.of(
            matrix,
            weights=instance.weight_units.count(instance.weights[order]),
            needs=needs,
            costs=instance.money.count(instance.prices[types] + instance.site_costs[sites]),
            groups=sites,
            room=instance.per_site,
            kinds=types,
            limits=[kind.limit or None for kind in instance.types],
            positions=places[sites] if places.shape[1] else None,
        )
        wanted = (needs > 0) & ~lost & (cover.weights > 0)
        cover = _with_required_rows(cover.with_rows(wanted), instance)
        cover = cover.with_columns(cover.matrix.column_sizes > 0)
        back, budget = np.argsort(order), instance.params.budget
        rows = order[wanted], needs[back] <= 0, lost[back]
        if budget is None:
            return cls(instance, cover, *rows, None, _spare_weight(instance, lost[back]))
        return cls(instance, cover, *rows, instance.money.at_most(budget))

    @property
    def units(self) -> Units:
        """Those of the objective."""
        return self.instance.money if self.budget is None else self.instance.weight_units

    @functools.cached_property
    def start(self) -> Columns:
        """The cheapest columns for the required sites, each facing the most weight."""
        if not self.instance.required:
            return np.zeros(0, dtype=np.int64)
        options = self.instance.options(self.cover.labels)
        gains, chosen = self.cover.matrix.column_sums(self.cover.weights), []
        for site, kind in zip(*_cheapest_for_required(self.instance), strict=True):
            own = np.arange(*np.searchsorted(options.site, [site, site + 1]))
            own = own[options.type[own] == kind]
            chosen.append(own[gains[own].argmax()])
        return np.array(chosen, dtype=np.int64)

    @property
    def wants_every_row(self) -> bool:
        return self.budget is None and bool(self.spare < self.cover.weights.min())

    def tolerance(self, value: float) -> float:
        """The gap that a search may leave, within what the evaluator asks of a proof."""
        return 0.5 * self.units.tolerance(max(self._objective(value), 0.0)) / self.units.size

    def allows(self, chosen: Columns) -> bool:
        cover = self.cover
        if self.instance.required and cover.unmet(chosen)[len(self.targets) :].any():
            return False
        if self.budget is None:
            return cover.fits_groups(chosen) and cover.missed(chosen) <= self.spare
        return cover.fits_groups(chosen) and cover.cost(chosen) <= self.budget

    def report(self, context: Context, chosen: Columns) -> None:
        """Passes a feasible choice on, without the sensors that add nothing."""
        chosen = self._trimmed(chosen)
        if self.budget is None:
            value = self.cover.cost(chosen)
            context.found(value * self.units.size, self.placement(chosen))
        else:
            value, covered = self.cover.missed(chosen), self.instance.weights[self.covered(chosen)]
            context.found(math.fsum(covered), self.placement(chosen))
        if not value:
            self.prove(context, 0)

    def prove(self, context: Context, bound: float) -> None:
        """Passes on a lower bound on the value."""
        if math.isfinite(bound):
            context.proved(self._objective(max(math.ceil(bound) if self.units.step else bound, 0)))

    def covered(self, chosen: Columns) -> Mask:
        covered = self.settled.copy()
        covered[self.targets] = ~self.cover.unmet(chosen)[: len(self.targets)]
        return covered

    def placement(self, chosen: Columns) -> Placement:
        return [self.instance.sensor(label) for label in self.cover.labels[chosen].tolist()]

    def columns_of(self, placement: Placement) -> Columns:
        sites = self.instance.options(self.cover.labels).site
        sensors = set(placement)
        there = np.flatnonzero(np.isin(sites, [sensor.site or 0 for sensor in sensors]))
        return there[[sensor in sensors for sensor in self.placement(there)]]

    def _objective(self, value: float) -> float:
        if self.budget is None:
            return value * self.units.size
        return self._attainable - value * self.units.size

    @functools.cached_property
    def _attainable(self) -> float:
        return math.fsum(self.instance.weights[~self.lost])

    def _trimmed(self, chosen: Columns) -> Columns:
        cover = self.cover
        own, surplus = cover.matrix.with_columns(chosen), cover.matrix.levels(chosen) - cover.needs
        idle = np.flatnonzero(own.column_sums(1.0 * (surplus == 0)) == 0)
        kept = np.ones(len(chosen), dtype=bool)
        for place in idle[np.argsort(-cover.costs[chosen[idle]], kind="stable")].tolist():
            if surplus[rows := own.column(place)[0]].all():
                surplus[rows] -= 1
                kept[place] = False
        return chosen[kept]


# Reports to the context. It returns the stop "infeasible" once it has proved that.
Search = Callable[[CoveringProblem, Context], Outcome]


def solve_by(search: Search, instance: Instance, context: Context) -> Outcome:
    """Settles the trivial cases, and explains a problem that has no solution."""
    if reason := unaffordable(instance):
        return Outcome(stop="infeasible", reason=reason)
    problem = CoveringProblem.of(instance, context)
    print(
        f"Built {len(problem.targets):,} rows, {len(problem.cover.labels):,} columns and "
        f"{problem.cover.matrix.entries:,} entries in {context.elapsed():.2f} s."
    )
    if problem.spare < 0:
        return _share_out_of_reach(problem, context, search)
    if problem.allows(problem.start):
        problem.report(context, problem.start)
    if problem.budget is None and instance.required:
        problem.prove(context, problem.cover.cost(problem.start))
    if context.closed() or not len(problem.targets):
        return context.outcome()
    if problem.budget is not None and problem.budget < problem.cover.costs.min():
        problem.prove(context, problem.cover.missed(problem.start))
        return context.outcome()
    outcome = search(problem, context)
    return (
        _share_out_of_reach(problem, context, search) if outcome.stop == "infeasible" else outcome
    )


def unaffordable(instance: Instance) -> str | None:
    """Why no placement has a sensor at each required site, if none has."""
    sites, types = _cheapest_for_required(instance)
    required = count(len(sites), "required site")
    if len(types) < len(sites):
        return (
            f"The types' limits allow only {count(len(types), 'new sensor')}, which is too few "
            f"for the {required}. Raise the limits, or require fewer sites."
        )
    cost = math.fsum(instance.prices[types] + instance.site_costs[sites])
    if (budget := instance.params.budget) is not None and cost > widest(budget):
        return (
            f"Sensors for the {required} cost at least {cost:.15g}, but the budget is "
            f"{budget:.15g}. Set problem.budget={cost:.15g} or more, or require fewer sites."
        )
    return None


def _cheapest_for_required(instance: Instance) -> tuple[Integers, Integers]:
    """Every site offers every type, so the cheapest sites and types can be chosen apart."""
    sites = [own[instance.site_costs[own].argmin()] for own in instance.required]
    order = np.argsort(instance.prices, kind="stable")
    limits = (instance.types[index].limit for index in order)
    stock = [len(sites) if limit is None else min(limit, len(sites)) for limit in limits]
    return np.array(sites, dtype=np.int64), np.repeat(order, stock)[: len(sites)]


def _with_required_rows(cover: Cover, instance: Instance) -> Cover:
    """A last row for each entry of `instance.required`. The cover must still have every option."""
    if not instance.required:
        return cover
    row = np.full(len(instance.sites), -1)
    for number, sites in enumerate(instance.required):
        row[sites] = number
    rows = np.where(instance.mounts.offered, row[instance.mounts.owner, None], -1)
    added = np.ones(len(instance.required))
    heavy = 2 * math.fsum(instance.weight_units.count(instance.weights))
    return replace(
        cover,
        matrix=cover.matrix.with_more_rows(rows.ravel(), len(added)),
        weights=np.append(cover.weights, heavy * added),
        needs=np.append(cover.needs, added),
    )


def _out_of_reach(
    instance: Instance, matrix: Matrix, needs: Floats, sites: Integers, types: Integers
) -> Mask:
    lost = matrix.row_sizes < needs
    if (doubted := (needs > 1) & ~lost).any():
        sees, supplies = matrix.with_rows(doubted).to_scipy(), []
        for scarce, limit in instance.scarce_types():
            others = 1.0 * ~np.isin(types, scarce)
            at_sites = sees @ sparse.csr_array((others, (np.arange(len(sites)), sites)))
            supplies.append(limit + at_sites.minimum(instance.per_site).sum(axis=1))
        lost[doubted] = np.min(supplies, axis=0) < needs[doubted]
    return lost


def _spare_weight(instance: Instance, lost: Mask) -> float:
    """The weight that may be missed, among the targets that can be covered."""
    params, weights, units = instance.params, instance.weights, instance.weight_units
    of_all = params.share_of == "all"
    if params.coverage_share == 1:
        return -1.0 if of_all and weights[lost].any() else 0.0
    whole = math.fsum(weights if of_all else weights[~lost])
    required = units.at_least((params.coverage_share or 0) * whole)
    return math.fsum(units.count(weights[~lost])) - required


def _share_out_of_reach(problem: CoveringProblem, context: Context, search: Search) -> Outcome:
    """Ends the run with the share that can be covered, and with what stands in the way."""
    instance, best = problem.instance, _cover_most_at_any_cost(problem, context, search)
    reachable = instance.params.share_of == "reachable"
    whole = math.fsum(instance.weights[~problem.lost] if reachable else instance.weights)
    found, bound = (best.objective or 0) / whole, (best.bound or 0) / whole
    proved = best.closed(instance.weight_units.tolerance(best.objective or 0))
    context.metrics["attainable_share"] = found
    asked = f"{100 * (instance.params.coverage_share or 0):.10g}%"
    weight = "reachable weight" if reachable else "weight"
    # Rounded down, so that it can be asked for.
    percent = f"{math.floor(round(found * 10_000, 9)) / 100:g}%"
    sentences = [f"No placement covers {asked} of the {weight}, at any cost."]
    if proved:
        sentences.append(f"At most {percent} can be covered.")
    else:
        sentences.append(
            f"The best placement found covers {percent}, and no placement can cover more than "
            f"{bound:.2%}."
        )
    sentences += _causes_and_fixes(problem, best, proved=proved)
    return Outcome(stop="infeasible", reason=" ".join(sentences))


def _cover_most_at_any_cost(problem: CoveringProblem, context: Context, search: Search) -> Context:
    free = replace(problem.cover, costs=np.ones(len(problem.cover.costs)))
    unlimited = replace(problem, cover=free, budget=float(len(free.costs)))
    inner = Context("max", min(context.time_left(), _SECONDS_FOR_BEST_SHARE), context.memory_limit)
    unlimited.prove(inner, 0)
    unlimited.report(inner, problem.start)
    with suppress(OutOfTime, Stopped):
        if len(problem.targets):
            search(unlimited, inner)
    return inner


def _causes_and_fixes(problem: CoveringProblem, best: Context, *, proved: bool) -> list[str]:
    instance, sentences = problem.instance, []
    weighty = instance.weights > 0
    fixes = ["lower problem.coverage_share"] if best.objective else []
    if instance.params.share_of != "reachable" and (lost := problem.lost & weighty).any():
        sentences.append(f"Not enough sites can see {instance.name_targets(lost)}.")
        if instance.requirements[lost].max() > 1:
            sentences.append(_ONCE)
        fixes.append(
            "set problem.share_of=reachable"
            if best.objective
            else "check the ranges and their unit"
        )
    # These could be covered, but not together with the others.
    left = ~problem.covered(problem.columns_of(best.placement or ())) & ~problem.lost & weighty
    if left.any():
        sentences.append(
            f"{'The best' if proved else 'That'} placement has no sensor to spare for "
            f"{instance.name_targets(left)}."
        )
        fixes.append("raise problem.per_site")
    if any(kind.limit is not None for kind in instance.types):
        fixes.append("raise the types' limits")
        if instance.required:
            fixes.append("require fewer sites")
    fixes.append("or add sites" if fixes else "add sites")
    return [*sentences, f"You can {', '.join(fixes)}."]
