"""A family: the fewest sensors that see every target twice, so that any one may fail."""

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from coverlab import Evaluation, InvalidPlacement, Method, Params, Problem, Sensor
from coverlab.mip import Mip, NamedModel, Program, Rows


class BackupParams(Params):
    n_sites: int = Field(60, ge=1, description="Candidate sites in the unit square.")
    n_targets: int = Field(100, ge=1, description="Targets in the unit square.")
    max_range: float = Field(0.35, gt=0, description="How far a sensor sees.")


def build(params, seed):
    rng = np.random.default_rng(seed)
    return rng.random((params.n_sites, 2)), rng.random((params.n_targets, 2)), params.max_range


def evaluate(instance, placement):
    sites, targets, max_range = instance
    chosen = sorted({sensor.site for sensor in placement} & set(range(len(sites))))
    if len(chosen) < len(placement):
        raise InvalidPlacement("A site is unknown, or used twice.")
    views = (np.linalg.norm(targets[:, None] - sites[chosen], axis=2) <= max_range).sum(axis=1)
    if views.min() < 2:
        raise InvalidPlacement(f"Target {views.argmin()} is seen {views.min()} times.")
    located = [Sensor(site=site, x=sites[site, 0], y=sites[site, 1]) for site in chosen]
    return Evaluation(len(chosen), located, {"mean_views": views.mean()})


def model(instance):
    sites, targets, max_range = instance
    seen_twice = Rows(cdist(targets, sites) <= max_range, lower=2)
    return NamedModel(
        Program("min", np.ones(len(sites)), [seen_twice]),
        variables=[f"place_s{site}" for site in range(len(sites))],
        rows=[f"cover_t{target}" for target in range(len(targets))],
        placement=lambda values: [Sensor(site=site) for site in np.flatnonzero(values > 0.5)],
    )


def solve(instance, params, context):
    named = model(instance)

    def report(values):
        placement = named.placement(values)
        context.found(len(placement), placement)

    with Mip(context, named.program) as mip:
        return context.outcome(mip.solve(report, context.proved).stop)


def tables(instance, params):
    sites, targets, _ = instance
    return {
        "sites": {"x": sites[:, 0], "y": sites[:, 1]},
        "targets": {"x": targets[:, 0], "y": targets[:, 1]},
    }


def plot(instance, placement, figure):
    axes = figure.add_subplot(aspect="equal", title=f"{len(placement)} sensors")
    axes.scatter(*instance[1].T, s=10, label="target")
    axes.scatter([s.x for s in placement], [s.y for s in placement], marker="^", label="sensor")
    figure.legend(loc="outside lower center", ncols=2)


PROBLEM = Problem(
    name="backup",
    summary="The fewest sensors that see every target twice.",
    params=BackupParams,
    sense="min",
    build=build,
    evaluate=evaluate,
    plot=plot,
    model=model,
    tables=tables,
    methods=[Method("compact", "The covering model, handed to SCIP.", solve)],
    small=[{"n_sites": 30, "n_targets": 20, "max_range": 0.45}],
    hard=[{"n_sites": 1000, "n_targets": 2000, "max_range": 0.08}],
)
