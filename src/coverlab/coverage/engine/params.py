"""The parts of the engine that a researcher can switch off or size, and their keys in `tuned`."""

from dataclasses import dataclass

from pydantic import Field

from coverlab.core.problem import Params


@dataclass(frozen=True)
class Tuning:
    """None of these changes an optimum. `cuts=None` leaves the choice to each search."""

    reductions: bool = True
    search_effort: float = 1.0
    fixing: bool = True
    cuts: bool | None = None


class SearchParams(Params):
    reductions: bool | None = Field(
        None,
        description="Remove duplicate and dominated parts of the model before searching. "
        "Default true.",
    )
    search_effort: float | None = Field(
        None,
        ge=0,
        le=1000,
        description="Scales the work spent on local search, and 0 turns it off. Default 1.",
    )
    cuts: bool | None = Field(
        None,
        description="true: add SCIP's general cuts. false: add only the cuts that are needed for "
        "an exact answer. By default each search uses the cuts that speed it up.",
    )


class TunedParams(SearchParams):
    fixing: bool | None = Field(
        None, description="Rule out sensors by their Lagrangian reduced costs. Default true."
    )


def tuning_of(params: Params) -> Tuning:
    return Tuning(**params.model_dump(exclude_none=True))
