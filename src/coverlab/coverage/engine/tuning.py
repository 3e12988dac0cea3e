"""The parts of the engine that a researcher can switch off or size."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """None of these changes an optimum. `cuts=None` leaves the choice to each search."""

    reductions: bool = True
    search_effort: float = 1.0
    fixing: bool = True
    cuts: bool | None = None
