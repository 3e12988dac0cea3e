"""The models of `compact` with names.

For `quality`, `compact` searches over the radius r. One model of it needs a zᵢⱼ ≥ 0 for each site j
that sees target i, at the distance dᵢⱼ:

    minimise r  with  r ≥ Σⱼ dᵢⱼzᵢⱼ,  Σⱼ zᵢⱼ = yᵢ,  zᵢⱼ ≤ xⱼ,  Σᵢ yᵢ ≥ required,  Σⱼ xⱼ ≤ k.
"""

import functools

import numpy as np
from scipy import sparse

from coverlab.context import Placement
from coverlab.errors import InputError
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.named import numbered
from coverlab.mip.program import Values
from coverlab.problems.surface.baselines.compact import covering_rows, site_shares
from coverlab.problems.surface.instance import Instance, at_sites, radius_of, site_distances
from coverlab.problems.surface.sites_and_targets import MAX_PAIRS

# Each pair in sight has a variable, a row and their names, which take about 800 bytes.
_MOST_SERVED = 5_000_000
_LEGEND = ("place_s<site>: this site has a sensor.", "covered_t<target>: this target counts.")
_QUALITY = (
    "serve_t<target>_s<site>: the sensor at this site serves this target.",
    "radius: no target that counts is farther from the sensor that serves it.",
)


def model(instance: Instance) -> NamedModel:
    visible, quality = instance.visible, instance.objective == "quality"
    if visible.size > MAX_PAIRS or (quality and np.count_nonzero(visible) > _MOST_SERVED):
        raise InputError(
            "{:,} sites × {:,} targets are too many pairs for this model. ".format(*visible.shape)
            + "Use fewer of them, or export the instance as tables."
        )
    return _smallest_radius(instance) if quality else _most(instance)


def _most(instance: Instance) -> NamedModel:
    shares = site_shares(instance)
    sites, targets = len(shares), np.flatnonzero(shares.any(axis=0))
    is_target = np.arange(sites + len(targets)) >= sites
    return NamedModel(
        Program("max", is_target, covering_rows(shares[:, targets], instance.budget)),
        [*numbered("place_s{}", range(sites)), *numbered("covered_t{}", targets)],
        [*numbered("cover_t{}", targets), "budget"],
        functools.partial(_placement, sites),
        legend=_LEGEND,
    )


def _smallest_radius(instance: Instance) -> NamedModel:
    """The columns are x, y, z and r."""
    distances, targets = site_distances(instance), np.flatnonzero(instance.reachable)
    target, site = np.nonzero(np.isfinite(distances.T[targets]))
    (n, m), pairs = (len(distances), len(targets)), np.arange(len(site))
    lengths, width = distances[site, targets[target]], n + m + len(pairs) + 1
    unit = sparse.eye_array(width, format="csr")
    x, y, z, r = unit[:n], unit[n : n + m], unit[n + m : -1], unit[np.full(m, width - 1)]
    served, reached = (
        sparse.csr_array((values, (target, pairs)), (m, len(pairs))) @ z
        for values in (np.ones(len(pairs)), lengths)
    )
    rows = [
        Rows(served - y, 0, 0),
        Rows(r - reached, lower=0),
        Rows(z - x[site], upper=0),
        Rows(y.sum(axis=0)[None], lower=instance.required),
        Rows(x.sum(axis=0)[None], upper=instance.budget),
    ]
    lower, upper, is_radius = np.zeros(width), np.ones(width), np.arange(width) == width - 1
    upper[-1] = lengths.max(initial=0)
    # With a sensor at every site the radius is no smaller, which the relaxation cannot see.
    lower[-1] = min(radius_of(instance, distances.min(axis=0)), upper[-1])
    return NamedModel(
        Program("min", is_radius, rows, lower=lower, upper=upper, integer=np.arange(width) < n + m),
        [
            *numbered("place_s{}", range(n)),
            *numbered("covered_t{}", targets),
            *numbered("serve_t{}_s{}", targets[target], site),
            "radius",
        ],
        [
            *numbered("cover_t{}", targets),
            *numbered("within_t{}", targets),
            *numbered("open_t{}_s{}", targets[target], site),
            *("required", "budget"),
        ],
        functools.partial(_placement, n),
        legend=[*_LEGEND, *_QUALITY],
    )


def _placement(sites: int, values: Values) -> Placement:
    return at_sites(np.flatnonzero(values[:sites]))
