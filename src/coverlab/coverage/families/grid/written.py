"""A field of cells as a table."""

from coverlab.coverage.families.grid.instance import Instance
from coverlab.coverage.families.grid.params import GridParams
from coverlab.coverage.written import Written, map_keys, point_columns, renumbering
from coverlab.inputs.maps.units import written_length


def tables(instance: Instance, params: GridParams) -> Written:
    field = point_columns(instance.cells) | {"demand": instance.demand, "allowed": instance.allowed}
    keys = map_keys(instance.cells) | dict.fromkeys(("size", "width", "height"))
    # A reader of the folder does not know the published sets by their letters.
    keys["types"] = [
        {"cost": kind.cost, "range": written_length(reach, instance.cells.system)}
        for kind, reach in zip(params.sensor_types(), instance.ranges.tolist(), strict=True)
    ]
    return Written({"field": field}, keys, renumbering(instance.cells))
