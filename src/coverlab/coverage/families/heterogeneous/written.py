"""A heterogeneous instance as tables."""

from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.coverage.families.heterogeneous.params import HeterogeneousParams
from coverlab.coverage.written import Written, map_keys, place_tables, renumbering
from coverlab.inputs.maps.units import written_length


def tables(instance: Instance, _: HeterogeneousParams) -> Written:
    places = place_tables(instance.sites, instance.targets)
    places["targets"]["requirement"] = instance.requirement
    keys = map_keys(instance.sites, instance.targets) | {"penalty": instance.penalty}
    keys |= dict.fromkeys(("n_sites", "n_targets", "area", "layout", "requirement"))
    keys["max_range"] = written_length(instance.max_range, instance.sites.system)
    derived = {"pans": instance.options, "targets in view": instance.sees.indices}
    return Written(places, keys, renumbering(instance.sites), derived=derived)
