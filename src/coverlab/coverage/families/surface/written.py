"""A surface instance as tables and a mesh."""

import numpy as np

from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.coverage.written import Written, place_tables, renumbering, scene_keys

_NO_PLANE = (
    "In this folder the sites come from a table, so sensors can be placed only at those sites. "
    "That leaves the optimum as it is, but farthest_point and coarse_refine cannot move along the "
    "sensor plane."
)


def tables(instance: Instance, params: SurfaceParams) -> Written:
    layout = instance.layout
    places = place_tables(layout.sites, layout.targets)
    if layout.normals is not None:
        places["targets"] |= dict(zip(("nx", "ny", "nz"), layout.normals.T, strict=True))
    triangles = layout.scene.triangles
    system = layout.targets.system if triangles is None else layout.source.system
    keys = scene_keys(system, list(places), layout.sites, layout.targets)
    # The default dose depends on the sky above a terrain, which a mesh does not have.
    keys |= {"up": params.up or "z", "threshold": instance.threshold or None}
    derived = {
        "number of required targets": instance.required,
        "lines of sight": np.packbits(instance.visible) if instance.occlusion else None,
    }
    notes = [*renumbering(layout.sites), *[_NO_PLANE] * (layout.height is not None)]
    return Written(places, keys, notes, {} if triangles is None else {"mesh": triangles}, derived)
