"""The paper's definitions, written out with nothing shared with the product."""

import itertools
import math
from collections import Counter
from fractions import Fraction

from hypothesis import strategies as st

OBJECTIVES = ("linear", "quadratic", "prioritized", "balanced")


def networks(most_cameras, most_targets, requirements, side=4):
    """Points of a small lattice, so that ties, edges and shared positions are common."""
    axis = st.integers(0, side)
    return st.tuples(
        st.lists(st.tuples(axis, axis), min_size=2, max_size=most_cameras),
        st.lists(st.tuples(axis, axis, requirements), min_size=1, max_size=most_targets),
    )


def pans(instance):
    """For each (site, sector), its targets and their distances."""
    seen = {}
    for site, (x, y) in enumerate(instance.sites.coordinates.tolist()):
        for sector in range(instance.sectors):
            seen[site, sector] = {}
        for target, (u, v) in enumerate(instance.targets.coordinates.tolist()):
            distance = math.hypot(u - x, v - y)
            if distance <= instance.max_range:
                degrees = round(math.degrees(math.atan2(v - y, u - x)), 9) % 360
                inside = [int(degrees * instance.sectors // 360)]
                for sector in inside if distance else range(instance.sectors):
                    seen[site, sector][target] = distance
    return seen


def objective(instance, target_sets):
    required = instance.requirement.tolist()
    seen = Counter(itertools.chain.from_iterable(target_sets))
    pairs = [(k, min(k, seen[target])) for target, k in enumerate(required)]
    cost = instance.penalty * len(target_sets)
    if instance.objective == "linear":
        return sum(psi for _, psi in pairs) - cost
    if instance.objective == "prioritized":
        return sum(k * (k - psi) ** 2 for k, psi in pairs) + cost
    total = sum((k - psi) ** 2 for k, psi in pairs) + cost
    if instance.objective == "balanced":
        for group in set(required):
            members = [psi for k, psi in pairs if k == group]
            mean = sum(members) / len(members)
            total += sum((psi - mean) ** 2 for psi in members) / len(members)
    return total


def optimum(instance):
    choices = [{()} for _ in range(len(instance.sites))]
    for (site, _), targets in pans(instance).items():
        choices[site].add(tuple(targets))
    values = (
        objective(instance, [targets for targets in choice if targets])
        for choice in itertools.product(*choices)
    )
    return max(values) if instance.objective == "linear" else min(values)


def soga(instance):
    """Algorithms 1 to 4 in exact arithmetic: the (site, sector) pairs in the order picked."""
    required = instance.requirement.tolist()
    size, total = Counter(required), Counter()
    achieved = [0] * len(required)

    def benefit(targets):
        value = 0
        for target in targets:
            k, a = required[target], achieved[target]
            if a == k:
                continue
            if instance.objective == "linear":
                value += 1
            elif instance.objective == "balanced":
                g, mean = size[k], Fraction(total[k], size[k])
                old = (k - a) ** 2 + (a - mean) ** 2 / g
                new = (k - a - 1) ** 2 + (a - mean + 1 - Fraction(1, g)) ** 2 / g
                value += old - new
            else:
                weight = k if instance.objective == "prioritized" else 1
                value += weight * ((k - a) ** 2 - (k - a - 1) ** 2)
        return value

    free, picked = {pan: targets for pan, targets in pans(instance).items() if targets}, []
    while free:
        best = max(free, key=lambda pan: benefit(free[pan]))
        if benefit(free[best]) <= 0:
            break
        picked.append(best)
        for target in free[best]:
            if achieved[target] < required[target]:
                achieved[target] += 1
                total[required[target]] += 1
        free = {pan: targets for pan, targets in free.items() if pan[0] != best[0]}
    return picked
