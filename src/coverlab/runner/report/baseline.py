"""Which variant the others are compared with. A weak one would flatter them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from coverlab.runner.report.common import Block
from coverlab.runner.report.family import Family
from coverlab.runner.report.formulas import shifted_geometric_mean
from coverlab.runner.report.runs import TAG, UNTAGGED, Run, grouped
from coverlab.runner.report.statistics import TIME_SHIFT

_USUAL = "compact"
# A method's plainest variant has the method's own name, so naming it takes a prefix.
_EXACTLY = "variant="


@dataclass(frozen=True)
class Baseline:
    """`variant` is the strongest of `among` variants. `label` is its name on the page."""

    variant: str
    label: str
    among: int

    def notes(self) -> list[str]:
        if self.among == 1:
            return []
        return [
            f"The baseline, {self.label}, is the strongest of that method's {self.among} variants."
        ]


def choose_baseline(
    block: Block, wanted: str | None, labels: Mapping[str, str], order: Sequence[str]
) -> Baseline:
    """The strongest variant of the method asked for, or else of compact, or else of the slowest.

    If several experiments have that method, it is one of the first's in `order`.
    """

    def earliest(variant: str) -> int:
        holders = {holder for run in block.variants[variant] for holder in run.holders}
        return min(order.index(holder.experiment) for holder in holders)

    variants = named_variants(block, wanted, labels) or named_variants(block, _USUAL, {})
    if not variants:
        methods = grouped(_eligible(block), lambda v: block.variants[v][0].values["method.name"])
        own = {_ranked(block, variants)[0]: variants for variants in methods.values()}
        variants = own[_ranked(block, list(own))[-1]]
    if any(block.variants[variant][0].values[TAG] for variant in variants):
        _, variants = min(grouped(variants, earliest).items())
    strongest = _ranked(block, variants)[0]
    return Baseline(strongest, labels.get(strongest, strongest), len(variants))


def named_variants(
    family: Family | Block, name: str | None, labels: Mapping[str, str]
) -> list[str]:
    """The variants of a method or of a named option, or the one variant of that name."""
    if name is None:
        return []
    keys = [*([] if name.startswith(_EXACTLY) else ["method.name", "method"]), "variant", UNTAGGED]
    name = name.removeprefix(_EXACTLY)
    for meant in (name, *(own for own, label in labels.items() if label == name)):
        for key in keys:
            if found := [
                v for v in _eligible(family) if family.variants[v][0].values[key] == meant
            ]:
                return found
    return []


def baseline_names(family: Family) -> set[str]:
    firsts = (family.variants[variant][0].values for variant in _eligible(family))
    return {run[key] for run in firsts for key in ("variant", "method", "method.name")}


def _eligible(family: Family | Block) -> list[str]:
    """Heuristics have no time to a proof, so one is the baseline only among its like."""
    return family.exact or list(family.variants)


def _ranked(block: Block, variants: Sequence[str]) -> list[str]:
    """The strongest first."""
    runs = {variant: block.variants[variant] for variant in variants}
    # A short time limit must not make a variant look fast.
    longest = {
        case: max(run.keys["limits.time"] or run.charged for run in own)
        for case, own in grouped(
            (r for own in runs.values() for r in own), lambda r: r.case
        ).items()
    }

    def weakness(own: Sequence[Run]) -> tuple[float, ...]:
        times = [run.charged if run.solved else longest[run.case] for run in own]
        seconds = shifted_geometric_mean(times, TIME_SHIFT)
        distance = fmean(run.values.get("primal_gap", 1.0) for run in own)
        gap = fmean(run.final_gap for run in own)
        return (seconds, gap, distance) if block.exact else (distance, seconds)

    return sorted(runs, key=lambda variant: weakness(runs[variant]))
