"""An angular instance as tables."""

from coverlab.problems.angular.instance import Instance
from coverlab.problems.angular.params import AngularParams
from coverlab.problems.written import Written, map_keys, place_tables, renumbering


def tables(instance: Instance, _: AngularParams) -> Written:
    places = place_tables(instance.sites, instance.targets, instance.roads)
    places["targets"]["weight"] = instance.weights
    keys = map_keys(instance.sites, instance.targets)
    keys |= {"budget": instance.budget, "budget_share": None, "n_sites": None, "n_targets": None}
    return Written(places, keys, renumbering(instance.sites))
