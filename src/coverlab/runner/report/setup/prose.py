"""The set-up's paragraphs, and their files."""

from collections.abc import Sequence
from typing import NamedTuple

from coverlab.core.record import Record
from coverlab.runner.report.comparison import Comparison
from coverlab.runner.report.differences import TEST
from coverlab.runner.report.formats import latex_text, markdown_text
from coverlab.runner.report.setup.machines import machine_text, mixed_family, software_text
from coverlab.runner.report.setup.parameters import instances_text, limits_text, methods_text
from coverlab.runner.report.statistics import CONFIDENCE, NODE_SHIFT, RESAMPLES, TIME_SHIFT

_MEASURES = (
    "Every objective was computed from the placement by an evaluator that shares no code with the "
    "methods. Unless a heading names another mean, times and node counts are shifted geometric "
    f"means, with shifts of {TIME_SHIFT:g} s and {NODE_SHIFT:g} nodes, and other averages are "
    "arithmetic. In the time to a proof, an unsolved run counts as at least its time limit."
)
_COMPARISONS = (
    "Variants are compared on the instances that all of them ran. A speed-up is the ratio of two "
    f"such mean times, with a {CONFIDENCE:.0%} percentile bootstrap interval from {RESAMPLES:,} "
    f"resamples of the instances. Differences from the baseline are assessed by a {TEST}. Repeats "
    "over the solver seed are averaged for each instance, and two time-outs are a tie."
)


class Paragraph(NamedTuple):
    heading: str
    text: str


def describe_setup(records: Sequence[Record], comparisons: Sequence[Comparison]) -> list[Paragraph]:
    paragraphs = [
        Paragraph("Machine", machine_text(records)),
        Paragraph("Software", software_text(records)),
    ]
    for comparison in comparisons:
        family = comparison.family
        methods = [methods_text(family), *family.warnings, *comparison.sentences()]
        methods += mixed_family([record for record in records if record.problem == family.name])
        paragraphs += [
            Paragraph(f"Instances of {family.name}", instances_text(family)),
            Paragraph(f"Methods for {family.name}", " ".join([*methods, limits_text(family)])),
        ]
    compared = any(len(each.family.variants) > 1 for each in comparisons)
    return [*paragraphs, Paragraph("Measures", " ".join([_MEASURES, *[_COMPARISONS] * compared]))]


def setup_files(paragraphs: Sequence[Paragraph]) -> dict[str, bytes]:
    latex = [rf"\paragraph{{{latex_text(p.heading)}.}} {latex_text(p.text)}" for p in paragraphs]
    markdown = [f"**{markdown_text(p.heading)}.** {markdown_text(p.text)}" for p in paragraphs]
    files = {"setup.tex": latex, "setup.md": ["## Experimental set-up", *markdown]}
    return {name: ("\n\n".join(parts) + "\n").encode() for name, parts in files.items()}
