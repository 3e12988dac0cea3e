"""The keys with which `tuned` is studied, in the families that run on the covering engine."""

from pydantic import Field

from coverlab.covering.tuning import Tuning
from coverlab.problems.base import Params


class SearchParams(Params):
    reductions: bool | None = Field(
        None, description="Drop what is equal or dominated before searching. Default true."
    )
    search_effort: float | None = Field(
        None,
        ge=0,
        le=1000,
        description="Multiplies the work of local search; 0 is none. Default 1.",
    )
    cuts: bool | None = Field(
        None,
        description="true: add SCIP's general cuts. false: only the cuts that exactness needs. "
        "By default each search has those that pay.",
    )


class TunedParams(SearchParams):
    fixing: bool | None = Field(
        None, description="Rule out sensors by their Lagrangian reduced costs. Default true."
    )


def tuning_of(params: Params) -> Tuning:
    return Tuning(**params.model_dump(exclude_none=True))
