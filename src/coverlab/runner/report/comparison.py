"""A family's standard comparison: its blocks, their baselines, and what it leaves out.

A baseline is the strongest variant of its method, since a weak one would flatter all others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from coverlab.core.wording import count
from coverlab.runner.report.blocks import Block, blocks_of, runs_text
from coverlab.runner.report.family import Family
from coverlab.runner.report.names import Names, joined
from coverlab.runner.report.runs import TAG, UNTAGGED, Run
from coverlab.runner.statistics import TIME_SHIFT, grouped, shifted_geometric_mean
from coverlab.runner.store.tunings import Tuning

_USUAL_BASELINE = "compact"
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


class Comparison:
    """`proofs` are the blocks of the exact variants, so that no heuristic narrows them.

    `left_out` are the runs that the first of those lacks, or the first of the `qualities`.
    """

    def __init__(
        self, family: Family, wanted: str | None, names: Names, order: Sequence[str]
    ) -> None:
        self.family, self._names, exact = family, names, set(family.exact)
        self.proofs = blocks_of(family, (run for run in family.runs if run.variant in exact))
        self.qualities = blocks_of(family, family.runs)
        self.baselines: dict[Block, Baseline] = {
            block: _choose_baseline(block, wanted, names.labels, order) for block in self.proofs
        }
        for block in self.qualities:
            # Time and quality are measured against one variant wherever both blocks have it.
            same = (self.baselines[own] for own in self.proofs if own.exact == block.exact)
            found = next(same, None)
            self.baselines[block] = found or _choose_baseline(block, wanted, names.labels, order)
        firsts = [*self.proofs[:1], *self.qualities[:1]]
        self.baseline = self.baselines[firsts[0]]
        self.left_out = list(dict.fromkeys(run for block in firsts for run in block.left_out))

    def warnings(self) -> list[str]:
        if not self.left_out:
            return []
        further = (
            "the further blocks and " if max(len(self.proofs), len(self.qualities)) > 1 else ""
        )
        return [
            f"The variants of {self.family.name} did not all run the same instances and solver "
            "seeds, so they are compared only on those they have in common. The main comparison "
            f"leaves out {runs_text(self.left_out, self._names)}. See {further}the table by "
            "instance."
        ]

    def sentences(self) -> list[str]:
        """For the set-up."""
        if not self.left_out:
            named = self.baseline.notes() or [f"The baseline is {self.baseline.label}."]
            return named if len(self.family.variants) > 1 else []
        said = {
            f"{joined(list(map(self._names.value, block.variants)))} are compared on the "
            f"{count(block.instances, 'instance')} that they have in common, with "
            f"{baseline.label} as the baseline.": None
            for block, baseline in self.baselines.items()
            if len(block.variants) > 1
        }
        return ["Not every variant ran every instance and solver seed.", *said]


def _choose_baseline(
    block: Block, wanted: str | None, labels: Mapping[str, str], order: Sequence[str]
) -> Baseline:
    """The strongest variant of the method asked for, or else of compact, or else of the slowest.

    If several experiments have that method, it is one of the first's in `order`.
    """

    def earliest(variant: str) -> int:
        holders = {holder for run in block.variants[variant] for holder in run.holders}
        return min(order.index(holder.experiment) for holder in holders)

    variants = named_variants(block, wanted, labels) or named_variants(block, _USUAL_BASELINE, {})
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


def tuned_from(family: Family, tunings: Sequence[Tuning]) -> str | None:
    """In an experiment that only tunes, the baseline is the default."""
    runs = {run.record.run_id: run for run in family.runs if run.record}
    slots = ((t.number, s.run_id) for own in tunings for t in own.trials for s in t.slots.values())
    numbers = {run_id: number for number, run_id in slots}
    defaults = (run for run_id, run in runs.items() if numbers.get(run_id) == 0)
    found = next(defaults, None) if runs.keys() <= numbers.keys() else None
    return f"variant={found.variant}" if found else None
