"""The rules that a placement breaks, where it can still be scored."""

import re  # FORWARD
from collections.abc import Sequence
from typing import Self

from coverlab.core.context import Placement
from coverlab.core.problem import Evaluation, InvalidPlacement, check_sensors, checked_index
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


def crowding(placement: Placement, n_sites: int, sectors: int, per_site: int) -> list[str]:
    """As `check_sensors`, but refuses only the sites and sectors that do not exist."""
    try:
        check_sensors(placement, n_sites, sectors, per_site)
    except InvalidPlacement as refusal:
        for sensor in placement:
            checked_index(sensor.site, n_sites, "site")
            checked_index(sensor.sector, sectors, "sector")
        return [str(refusal)]
    return []


def describe_broken(rules: Sequence[str]) -> str | None:
    """One line for each rule. A rule that many sensors break is told for the first."""
    if not rules:
        return None
    cases: dict[str, list[str]] = {}
    for rule in rules:
        kind = rule.kind if isinstance(rule, BrokenRule) else rule
        kind = re.sub(r"[-+]?\d[\d.e+-]*", "", kind)  # FORWARD
        cases.setdefault(kind, []).append(rule)
    lines = [
        f"{first} The same applies to {count(len(more), 'more case')}." if more else first
        for first, *more in cases.values()
    ]
    if len(lines) == 1:
        return f"The placement violates a constraint. {lines[0]}"
    return "\n- ".join([f"The placement violates {len(lines)} constraints.", *lines])
