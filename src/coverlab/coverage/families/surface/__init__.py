"""Cameras, drones and lamps that cover the surfaces of a 3D scene."""

from coverlab.core.problem import Method
from coverlab.coverage.engine.params import TunedParams
from coverlab.coverage.families.surface.params import CoarseRefineParams, SurfaceParams
from coverlab.coverage.family import Family
from coverlab.inputs.meshes.keys import assumed_up

_family = Family(__name__)
_too_large = _family.part("build:too_many_pairs")


def _needs_quality(params: SurfaceParams) -> str | None:
    if params.objective != "quality":
        return "it needs problem.objective=quality"
    return _too_large(params)


_SMALL = {"n_sites": 12, "n_targets": 60, "budget": 2}
_HARD = {"scene": "bus", "n_sites": 100, "n_targets": 600, "budget": 12}

PROBLEM = _family.problem(
    summary="Cover the surfaces of a 3D scene: by sight, by distance or by summed dose.",
    params=SurfaceParams,
    sense=lambda params: "min" if params.objective == "quality" else "max",
    check=_family.part("build:check"),
    build=_family.part("build:build"),
    assumed=assumed_up,
    methods=(
        _family.tuned(
            "coverlab's own covering search or, for doses, a search over regions.",
            params=TunedParams,
        ),
        _family.compact("The published model, solved by SCIP.", unsuitable=_too_large),
        _family.highs("The published model, solved by HiGHS.", unsuitable=_too_large),
        _family.greedy(
            "Repeatedly adds the best remaining site, up to the budget.", unsuitable=_too_large
        ),
        Method(
            "farthest_point",
            "Puts each sensor above the farthest target, which need not be at a candidate site.",
            _family.part("published.farthest_point:solve"),
            exact=False,
            unsuitable=_needs_quality,
            uses_scip=False,
        ),
        Method(
            "coarse_refine",
            "Solves a coarse model, then improves it locally. Sensors may move off the candidate "
            "sites.",
            _family.part("published.coarse_refine:solve"),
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
