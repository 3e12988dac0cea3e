"""Numbers that stand side by side are taken over the same cases, which make a *block*.

A run that failed or timed out has run its case. Only a case without a stored result is lacking.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from coverlab.core.wording import count
from coverlab.runner.report.family import Family
from coverlab.runner.report.names import Names, joined
from coverlab.runner.report.runs import Case, Run
from coverlab.runner.statistics import K, grouped

_MOST_BLOCKS = 6
# A further block must add a variant, or this share of its runs. Otherwise it is nearly a copy.
_LEAST_NEW = 0.2


def common_cases(
    sides: Mapping[K, set[Case]], most: int = _MOST_BLOCKS
) -> list[tuple[list[K], set[Case]]]:
    """Sets of sides, each with the cases that all of them ran. The main comparison comes first.

    That has as many sides as it can while it keeps half of the cases of the largest comparison,
    so a side that has hardly run costs the others nothing.
    """
    sides = {side: cases for side, cases in sides.items() if cases}
    first = next(iter(sides.values()), set())
    if all(cases == first for cases in sides.values()):
        return [(list(sides), first)] if sides else []
    options = _possible_comparisons(sides)
    shown: dict[K, set[Case]] = {side: set() for side in sides}
    found: list[tuple[list[K], set[Case]]] = []
    while len(found) < most:
        new = {own: sum(len(cases - shown[s]) for s in own) for own, cases in options.items()}
        worthwhile = [
            own
            for own, cases in options.items()
            if new[own] >= _LEAST_NEW * len(own) * len(cases) or not all(shown[s] for s in own)
        ]
        if not worthwhile:
            break
        largest = max(worthwhile, key=lambda own: (len(own) > 1, new[own]))
        wider = (
            own
            for own in worthwhile
            if set(own) >= set(largest) and 2 * len(options[own]) >= len(options[largest])
        )
        chosen = max(wider, key=lambda own: (len(own), new[own]))
        found.append((list(chosen), options.pop(chosen)))
        for side in chosen:
            shown[side] |= found[-1][1]
    return found


def _possible_comparisons(sides: Mapping[K, set[Case]]) -> dict[tuple[K, ...], set[Case]]:
    """The sides that ran some case together, with all their common cases.

    A side stands alone only if it shares no case with any other.
    """
    ran: dict[Case, list[K]] = {}
    for side, cases in sides.items():
        for case in sorted(cases):
            ran.setdefault(case, []).append(side)
    together = dict.fromkeys(map(tuple, ran.values()))
    compared = {side for own in together if len(own) > 1 for side in own}
    return {
        own: set.intersection(*(sides[side] for side in own))
        for own in together
        if len(own) > 1 or own[0] not in compared
    }


def outside_common_cases(sides: Mapping[K, Sequence[Run]]) -> dict[K, list[Run]]:
    """For each side, the stored runs that a single comparison of them must leave out."""
    cases = {side: {run.case for run in own if run.record} for side, own in sides.items()}
    return {
        side: [run for run in own if run.record and not (side in members and run.case in common)]
        for members, common in common_cases(cases, most=1)
        for side, own in sides.items()
        if cases[side] != common or side not in members
    }


@dataclass(eq=False)
class Block:
    """Variants with their runs on the cases that all of them ran.

    `left_out` are the other stored runs that were up for comparison.
    """

    family: Family
    variants: dict[str, list[Run]]
    left_out: list[Run]
    number: int = 1

    @cached_property
    def cases(self) -> dict[Case, list[Run]]:
        return grouped((run for own in self.variants.values() for run in own), lambda r: r.case)

    @cached_property
    def exact(self) -> list[str]:
        return [variant for variant in self.family.exact if variant in self.variants]

    @property
    def instances(self) -> int:
        return len({self.family.instance_of(runs[0]) for runs in self.cases.values()})

    def pairs(self, first: str, second: str) -> list[list[tuple[Run, Run]]]:
        """For each instance, the two variants' runs with the same solver seed."""
        partners = {run.case: run for run in self.variants[first]}
        pairs = ((partners[run.case], run) for run in self.variants[second])
        return list(grouped(pairs, lambda pair: self.family.instance_of(pair[0])).values())

    def title(self, subject: str) -> str:
        title = f"{self.family.name}: {subject}"
        return f"{title} (block {self.number})" if self.number > 1 else title

    def subtitle(self, *words: str) -> str:
        kind = "common instance" if len(self.variants) > 1 else "instance"
        scope = [f"on {count(self.instances, kind)}"] if self.left_out else []
        return ", ".join(filter(None, [*words, *scope]))

    def left_out_column(self, variant: str) -> dict[str, int]:
        """So that a table says it in every format, CSV too."""
        own = sum(run.variant == variant for run in self.left_out)
        return {"left out": own} if self.left_out else {}

    def notes(self, names: Names) -> list[str]:
        return left_out_notes(self.left_out, names)


def blocks_of(family: Family, runs: Iterable[Run]) -> list[Block]:
    stored = [run for run in runs if run.record]
    variants = grouped(stored, lambda run: run.variant)
    found = common_cases({name: {run.case for run in own} for name, own in variants.items()})
    blocks = []
    for number, (members, cases) in enumerate(found, start=1):
        kept = {name: [run for run in variants[name] if run.case in cases] for name in members}
        rest = [run for run in stored if not (run.case in cases and run.variant in kept)]
        blocks.append(Block(family, kept, rest, number))
    return blocks


def runs_text(runs: Iterable[Run], names: Names) -> str:
    """As in "3 runs of tuned (1 timed out) and 1 run of rlt"."""
    parts = []
    for variant, own in grouped(runs, lambda run: run.variant).items():
        setbacks = {
            "timed out": sum(r.timed_out for r in own),
            "failed": sum(r.failed for r in own),
        }
        said = ", ".join(f"{number:,} {what}" for what, number in setbacks.items() if number)
        text = f"{count(len(own), 'run')} of {names.value(variant)}"
        parts.append(f"{text} ({said})" if said else text)
    return joined(parts)


def left_out_notes(runs: Collection[Run], names: Names) -> list[str]:
    if not runs:
        return []
    return [
        "Only instances and solver seeds that all the compared variants ran are counted, which "
        f"leaves out {runs_text(runs, names)}."
    ]
