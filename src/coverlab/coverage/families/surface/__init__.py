"""Cameras, drones and lamps that cover the surfaces of a 3D scene."""

from coverlab.core.problem import Deferred, Method
from coverlab.coverage.families.surface.params import CoarseRefineParams, SurfaceParams
from coverlab.coverage.family import SensorProblem
from coverlab.coverage.tuned_params import TunedParams
from coverlab.inputs.meshes.keys import assumed_up

_part = Deferred.within(__name__)
_too_large = _part("sites_and_targets:too_many_pairs")


def _needs_quality(params: SurfaceParams) -> str | None:
    return (
        _too_large(params)
        if params.objective == "quality"
        else "it needs problem.objective=quality"
    )


_SMALL = {"n_sites": 12, "n_targets": 60, "budget": 2}
_HARD = {"scene": "bus", "n_sites": 100, "n_targets": 600, "budget": 12}

PROBLEM = SensorProblem(
    name="surface",
    summary="Cover the surfaces of a 3D scene: by sight, by distance or by summed dose.",
    params=SurfaceParams,
    sense=lambda params: "min" if params.objective == "quality" else "max",
    check=_part("sites_and_targets:check"),
    build=_part("build:build"),
    evaluate=_part("evaluate:evaluate"),
    plot=_part("plot:plot"),
    survey=_part("survey:survey"),
    model=_part("baselines.named:model"),
    tables=_part("written:tables"),
    placement=_part("brought:placement"),
    assumed=assumed_up,
    reading=_part("evaluate:reading"),
    methods=(
        Method(
            "tuned",
            "coverlab's own covering search or, for doses, a search over regions.",
            _part("tuned:solve"),
            TunedParams,
        ),
        Method(
            "compact",
            "The published model, solved by SCIP.",
            _part("baselines.compact:solve"),
            unsuitable=_too_large,
        ),
        Method(
            "highs",
            "The published model, solved by HiGHS.",
            _part("baselines.compact:solve_highs"),
            unsuitable=_too_large,
            uses_scip=False,
        ),
        Method(
            "greedy",
            "Repeatedly adds the best remaining site, up to the budget.",
            _part("baselines.greedy:solve"),
            exact=False,
            unsuitable=_too_large,
            uses_scip=False,
        ),
        Method(
            "farthest_point",
            "Puts each sensor above the farthest target, which need not be at a candidate site.",
            _part("published.farthest_point:solve"),
            exact=False,
            unsuitable=_needs_quality,
            uses_scip=False,
        ),
        Method(
            "coarse_refine",
            "Solves a coarse model, then improves it locally. Sensors may move off the candidate "
            "sites.",
            _part("published.coarse_refine:solve"),
            CoarseRefineParams,
            exact=False,
            unsuitable=_too_large,
        ),
    ),
    small=(
        {**_SMALL, "scene": "icu"},
        {
            **_SMALL,
            "scene": "bus",
            "objective": "quality",
            "coverage_share": 0.6,
            "share_of": "best_k",
        },
        {**_SMALL, "scene": "terrain", "objective": "quality", "occlusion": False},
        {**_SMALL, "scene": "subway", "objective": "cumulative"},
    ),
    hard=(
        {**_HARD, "objective": "cumulative"},
        {
            **_HARD,
            "scene": "terrain",
            "objective": "quality",
            "occlusion": False,
            "n_sites": 300,
            "n_targets": 1000,
            "budget": 25,
            "height": 1.6,
            "coverage_share": 0.98,
        },
    ),
)
