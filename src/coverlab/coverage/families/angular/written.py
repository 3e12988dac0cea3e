"""An angular instance as tables."""

from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.families.angular.params import AngularParams
from coverlab.coverage.written import Written, map_keys, place_tables, renumbering
from coverlab.inputs.maps.units import is_metric


def tables(instance: Instance, params: AngularParams) -> Written:
    places = place_tables(instance.sites, instance.targets, instance.roads)
    places["targets"]["weight"] = instance.weights
    keys = map_keys(instance.sites, instance.targets)
    keys |= {"budget": instance.budget, "budget_share": None, "n_sites": None, "n_targets": None}
    if isinstance(params.max_range, str) and (instance.roads or is_metric(instance.sites.system)):
        keys |= {key: getattr(instance, key) for key in ("sure_range", "max_range", "decay")}
    return Written(places, keys, renumbering(instance.sites))
