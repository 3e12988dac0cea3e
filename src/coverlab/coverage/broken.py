"""A placement that breaks a rule, but can still be scored."""

from collections.abc import Sequence

from coverlab.core.context import Placement
from coverlab.core.problem import Evaluation, InvalidPlacement, check_sensors, checked_index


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
