"""A family's standard comparison: its blocks, their baselines, and what it leaves out."""

from collections.abc import Sequence

from coverlab.core.wording import count
from coverlab.runner.report.baseline import Baseline, choose_baseline
from coverlab.runner.report.common import Block, blocks_of, runs_text
from coverlab.runner.report.family import Family
from coverlab.runner.report.groups import Names
from coverlab.runner.report.setup.wording import joined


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
            block: choose_baseline(block, wanted, names.labels, order) for block in self.proofs
        }
        for block in self.qualities:
            # Time and quality are measured against one variant wherever both blocks have it.
            same = (self.baselines[own] for own in self.proofs if own.exact == block.exact)
            found = next(same, None)
            self.baselines[block] = found or choose_baseline(block, wanted, names.labels, order)
        firsts = [*self.proofs[:1], *self.qualities[:1]]
        self.baseline = self.baselines[firsts[0]]
        self.left_out = list(dict.fromkeys(run for block in firsts for run in block.left_out))

    def warnings(self) -> list[str]:
        if not self.left_out:
            return []
        further = "the further blocks and " * (len(self.proofs) > 1 or len(self.qualities) > 1)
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
