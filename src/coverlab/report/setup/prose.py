"""The set-up's paragraphs, and their files."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coverlab.record import Record
from coverlab.report.baseline import Baseline
from coverlab.report.differences import TEST
from coverlab.report.family import Family
from coverlab.report.formats import latex_text, markdown_text
from coverlab.report.setup.machines import machine_text, software_text
from coverlab.report.setup.parameters import instances_text, limits_text, methods_text
from coverlab.report.statistics import CONFIDENCE, NODE_SHIFT, RESAMPLES, TIME_SHIFT

_MEASURES = (
    "Every objective was computed from the placement by an evaluator that shares no code with the "
    "methods. Unless a heading names another mean, times and node counts are shifted geometric "
    f"means, with shifts of {TIME_SHIFT:g} s and {NODE_SHIFT:g} nodes, and other averages are "
    "arithmetic. In the time to a proof, an unsolved run counts as at least its time limit."
)
_COMPARISONS = (
    "A speed-up is the ratio of two such mean times on the instances that both variants ran, with "
    f"a {CONFIDENCE:.0%} percentile bootstrap interval from {RESAMPLES:,} resamples of the "
    f"instances. Differences from the baseline are assessed by a {TEST}. Repeats over the solver "
    "seed are averaged for each instance, and two time-outs are a tie."
)


class Paragraph(NamedTuple):
    heading: str
    text: str


def describe_setup(
    records: Sequence[Record], families: Sequence[Family], baselines: Mapping[str, Baseline]
) -> list[Paragraph]:
    paragraphs = [
        Paragraph("Machine", machine_text(records)),
        Paragraph("Software", software_text(records)),
    ]
    for family in families:
        baseline, methods = baselines[family.name], [methods_text(family)]
        if len(family.variants) > 1:
            methods += baseline.notes() or [f"The baseline is {baseline.label}."]
        paragraphs += [
            Paragraph(f"Instances of {family.name}", instances_text(family)),
            Paragraph(f"Methods for {family.name}", " ".join([*methods, limits_text(family)])),
        ]
    compared = any(len(family.variants) > 1 for family in families)
    return [*paragraphs, Paragraph("Measures", " ".join([_MEASURES, *[_COMPARISONS] * compared]))]


def setup_files(paragraphs: Sequence[Paragraph]) -> dict[str, bytes]:
    latex = [rf"\paragraph{{{latex_text(p.heading)}.}} {latex_text(p.text)}" for p in paragraphs]
    markdown = [f"**{markdown_text(p.heading)}.** {markdown_text(p.text)}" for p in paragraphs]
    files = {"setup.tex": latex, "setup.md": ["## Experimental set-up", *markdown]}
    return {name: ("\n\n".join(parts) + "\n").encode() for name, parts in files.items()}
