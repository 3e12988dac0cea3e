"""The sensors of a line instance as a table."""

import numpy as np

from coverlab.coverage.families.line.instance import Instance
from coverlab.coverage.families.line.params import LineParams
from coverlab.coverage.written import Columns, Written


def tables(instance: Instance, _: LineParams) -> Written:
    sites: Columns = {"number": np.arange(len(instance))}
    if instance.ids:
        sites["id"] = list(instance.ids)
    sites |= {"fixed_cost": instance.fixed, "quadratic_cost": instance.quadratic}
    if (limited := np.isfinite(instance.limit)).any():
        sites["max_diameter"] = np.where(limited, instance.limit, np.nan)
    keys = dict.fromkeys(("n_sites", "costs", "columns", "layer", "max_diameter"))
    return Written({"sites": sites}, keys)
