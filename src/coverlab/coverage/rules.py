"""The rules of a placement: those without which it cannot be scored, and those it may break."""

from collections.abc import Sequence
from numbers import Integral
from typing import Self

from coverlab.core.placement import InvalidPlacement, Placement
from coverlab.core.problem import Evaluation
from coverlab.core.wording import count


class BrokenRule(str):
    """A sentence on one case of a rule that many sensors can break. The `kind` names the rule.

    A rule that is broken at most once can be a plain string.
    """

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        rule = super().__new__(cls, text)
        rule.kind = kind
        return rule


class BrokenRules(InvalidPlacement):
    """A run treats it as any invalid placement. `check` also shows the evaluation.

    An objective that the placement does not have, such as the radius of none, is infinite.
    """

    def __init__(self, rules: Sequence[str], evaluation: Evaluation) -> None:
        super().__init__(rules[0])
        self.rules, self.evaluation = rules, evaluation


def unless_broken(rules: Sequence[str], evaluation: Evaluation) -> Evaluation:
    if rules:
        raise BrokenRules(rules, evaluation)
    return evaluation


def checked_index(value: int | None, count: int, name: str) -> int:
    """A sensor's site, sector or type, which must be one of `count`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise InvalidPlacement(f"There is no {name} {value!r}: they run from 0 to {count - 1}.")
    return int(value)


def crowding(placement: Placement, n_sites: int, sectors: int, per_site: int) -> list[str]:
    """The first sector that is used twice, or overfull site. Unknown ones are refused outright."""
    for sensor in placement:
        checked_index(sensor.site, n_sites, "site")
        checked_index(sensor.sector, sectors, "sector")
    taken: dict[int | None, set[int | None]] = {}
    for sensor in placement:
        at_site = taken.setdefault(sensor.site, set())
        if sensor.sector in at_site:
            return [f"Sector {sensor.sector} of site {sensor.site} is used twice."]
        at_site.add(sensor.sector)
        if len(at_site) > per_site:
            return [f"Site {sensor.site} has more than {per_site} sensors."]
    return []


def describe_broken(rules: Sequence[str]) -> str | None:
    """One line for each rule. A rule that many sensors break is told for the first."""
    if not rules:
        return None
    cases: dict[str, list[str]] = {}
    for rule in rules:
        kind = rule.kind if isinstance(rule, BrokenRule) else rule
        cases.setdefault(kind, []).append(rule)
    lines = [
        f"{first} The same applies to {count(len(more), 'more case')}." if more else first
        for first, *more in cases.values()
    ]
    if len(lines) == 1:
        return f"The placement violates a constraint. {lines[0]}"
    return "\n- ".join([f"The placement violates {len(lines)} constraints.", *lines])
