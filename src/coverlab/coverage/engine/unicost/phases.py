"""How a walk steps. No one way suits every scene, so a walk that stalls takes them in turn."""

from typing import NamedTuple


class Phase(NamedTuple):
    """It lasts for so many `passes`, which count work in units of the matrix's entries.

    `drifts` slots drift before each step, and the walk lacks the share `squeeze` of its columns.
    """

    passes: int
    drifts: int = 0
    squeeze: float = 0.0


PHASES = (
    Phase(500),
    # Drifting finds the last small gains.
    Phase(150, drifts=2),
    # With too few columns, rows are unmet wherever the pattern is poor, and the steps go there.
    Phase(700, squeeze=0.03),
)


def phase_after(passes: float) -> Phase:
    """The phase of a walk that has found nothing for so long."""
    left = passes % sum(phase.passes for phase in PHASES)
    for phase in PHASES:
        if (left := left - phase.passes) < 0:
            break
    return phase
