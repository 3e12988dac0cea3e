"""What a report says, in the order of its page."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from coverlab.core.errors import InputError, suggest
from coverlab.core.notes import NoteKind
from coverlab.core.record import STATUSES, Record
from coverlab.runner.report.changes import changes
from coverlab.runner.report.comparison import Comparison, baseline_names, named_variants, tuned_from
from coverlab.runner.report.curves import bounds_chart, profile_chart, quality_chart, solved_chart
from coverlab.runner.report.family import Family, add_scores
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.known.reading import KnownFile, KnownValues
from coverlab.runner.report.known.summary import contradictions, known_tables, new_records
from coverlab.runner.report.layout import Layout, PlotLayout, TableLayout
from coverlab.runner.report.names import Names, joined
from coverlab.runner.report.performance import proof_table, quality_table
from coverlab.runner.report.pivot import pivot
from coverlab.runner.report.placements import placement_figures
from coverlab.runner.report.pooling import runs_left_out, with_copies
from coverlab.runner.report.runs import TAG, UNTAGGED, Run
from coverlab.runner.report.selection import ReportedResults, read_tunings, without_searches
from coverlab.runner.report.setup_text import describe_setup, mixed_conditions
from coverlab.runner.report.significance import quality_significance, time_significance
from coverlab.runner.report.tables import Table
from coverlab.runner.report.trends import trend_chart, usual_charts
from coverlab.runner.report.tuning import (
    trials_table,
    tuning_figures,
    tuning_paragraphs,
    tuning_tables,
)
from coverlab.runner.report.variability import seed_tables, spread_chart
from coverlab.runner.statistics import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.repeats import repeated_instances
from coverlab.runner.store.results import contradictions_of
from coverlab.runner.store.tunings import Tuning

_MOST_SIDE_BY_SIDE = 12
_REPEATS = (
    "Some instances of {} are the same for every `seed`, so their runs count as repeats in "
    "tests and intervals. To vary the solver's random choices, sweep solver.seed."
)
_LEFT_OUT = (
    "The tables and plots from here on leave out the {:,} runs of the tuning search, because "
    "their results decided which were run and which were stopped early. The held-out runs are "
    "included."
)


@dataclass
class Section:
    """`checks` say how far the `tables` can be trusted. `details` are long, and come folded."""

    title: str
    tables: list[Table] = field(default_factory=list)
    checks: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    details: list[Table] = field(default_factory=list)
    details_title: str = "By instance"
    paragraphs: list[str] = field(default_factory=list)


class Report:
    """The report on one experiment, on several, or with None on all of the store's.

    A `brief` one draws only the layout's plots and a profile per family, and has no tests of
    significance, whose import is slow. `warnings` are doubts about the comparison, and parts of
    the layout that the runs cannot fill.
    """

    def __init__(
        self,
        store: Store,
        experiment: str | Sequence[str] | None,
        layout: Layout,
        *,
        brief: bool = False,
        known: KnownFile | None = None,
    ) -> None:
        named = [experiment] if isinstance(experiment, str) else list(experiment or ())
        held = ReportedResults(store, named)
        if not held.records or (named and held.empty):
            of = f" of {held.empty[0]}" if named else ""
            raise InputError(f"There is no stored run{of} to report on yet. Run the sweep first.")
        self._store, self._layout, self._brief = store, layout, brief
        self.title = joined(named) or "All experiments"
        self.description = held.listings[0].description if len(held.listings) == 1 else ""
        self.records, self.missing = held.records, held.missing
        self.failed = [record for record in self.records if record.failed]
        self.contradictions = contradictions_of(store, self.records)
        self.warnings = list(mixed_conditions(self.records))

        asked: Sequence[str | None] = named or [None]
        self.tunings = [own for name in asked for own in read_tunings(store, name, self.warnings)]
        compared = without_searches(self.records, self.tunings, held.listings)
        self.families = self._arrange(compared, held)
        self._names = Names(_with_tags(layout.labels, self._runs()))
        comparisons = [self._compare(family, held.names) for family in self.families]
        self.baselines = {own.family.name: own.baseline for own in comparisons}
        self.left_out = [run for own in comparisons for run in own.left_out]
        self.baseline_error = self._baseline_error()

        self.known = KnownValues(known, self.families, layout.labels) if known else None
        self.known_contradictions = contradictions(self.known, self._names) if self.known else []
        self.new_records = new_records(self.known, self._names) if self.known else []

        self._add_warnings(comparisons)
        self.setup = describe_setup(compared, comparisons)
        self.changes = self._changes_section(held.names)
        self.sections = list(self._sections(comparisons, len(self.records) - len(compared)))

    def status_counts(self) -> dict[str, int]:
        counts = Counter(record.status for record in self.records)
        return {status: counts[status] for status in STATUSES if counts[status]}

    def _runs(self) -> list[Run]:
        return [run for family in self.families for run in family.runs]

    def _arrange(self, records: Sequence[Record], held: ReportedResults) -> list[Family]:
        refuted = {found.claim.result_id for found in self.contradictions}
        by_problem = grouped(records, lambda record: record.problem).values()
        families = [Family(own, refuted, held) for own in by_problem]
        add_scores(self._store, [run for family in families for run in family.runs])
        for family in () if self._brief else families:
            stored = (run.record for run in family.runs if run.record)
            family.repeats = repeated_instances(self._store, stored)
            if family.repeats:
                self.warnings.append(_REPEATS.format(family.name))
        return families

    def _compare(self, family: Family, order: Sequence[str]) -> Comparison:
        baseline = self._layout.baseline or tuned_from(family, self.tunings)
        return Comparison(family, baseline, self._names, order)

    def _add_warnings(self, comparisons: Sequence[Comparison]) -> None:
        # First, since these decide what the numbers mean.
        self.warnings[:0] = [w for own in comparisons for w in own.family.warnings + own.warnings()]
        if self.baseline_error:
            self.warnings.append(self.baseline_error)
        if self.known:
            self.warnings += self.known.warnings
        # The set-up counts the reused runs.
        notes = (note for record in self.records for note in record.general_notes)
        self.warnings += dict.fromkeys(note for note in notes if note.kind is not NoteKind.REUSED)

    def _baseline_error(self) -> str | None:
        wanted, labels = self._layout.baseline, self._names.labels
        if not wanted or any(named_variants(family, wanted, labels) for family in self.families):
            return None
        hint = suggest(wanted, (name for own in self.families for name in baseline_names(own)))
        return f"The baseline {wanted} is not one of the exact methods in these runs. {hint}"

    def _sections(self, comparisons: Sequence[Comparison], searched: int) -> Iterator[Section]:
        """`searched` counts the runs of tuning searches, which the families' sections leave out."""
        if self.changes:
            yield self.changes
        if (own := self._layout_section()).tables or own.figures:
            yield own
        yield from map(_tuning_section, self.tunings)
        first, *others = map(self._family_section, comparisons)
        if searched:
            first.paragraphs.append(_LEFT_OUT.format(searched))
        yield from (first, *others)

    def _changes_section(self, order: Sequence[str]) -> Section | None:
        if len(order) < 2:
            return None
        paragraphs, tables = changes(self.families, order, self._names)
        return Section("Changes between experiments", tables, paragraphs=paragraphs)

    def _layout_section(self) -> Section:
        runs, section = self._runs(), Section("The experiment's tables and plots")
        palette = list(dict.fromkeys(self._names.value(run.variant) for run in runs))
        known = {name for run in runs for name in run.values}
        parts: list[TableLayout | PlotLayout] = [*self._layout.tables, *self._layout.plots]
        for part in parts:
            for name in dict.fromkeys(name for name in part.names() if name not in known):
                self.warnings.append(f"{part.title}: no run has {name}. {suggest(name, known)}")
            if not any(part.admits(run.values) for run in with_copies(runs, part.names())):
                self.warnings.append(f"{part.title} is left out: no run matches its `where`.")
            elif isinstance(part, TableLayout):
                section.tables.append(pivot(part, runs, self._names))
            elif (chart := trend_chart(part, runs, self._names, palette)).panels:
                section.figures.append(Figure.of(chart))
            else:
                self.warnings.append(f"{part.title} is left out: it has no values to plot.")
        return section

    def _family_section(self, comparison: Comparison) -> Section:
        family, names, baselines = comparison.family, self._names, comparison.baselines
        proofs, qualities = comparison.proofs, comparison.qualities
        section = Section(family.name)
        section.tables += [proof_table(block, baselines[block], names) for block in proofs]
        section.tables += [quality_table(block, names) for block in qualities]
        section.details.append(pivot(_by_instance(family), family.runs, names))
        makers = (
            (profile_chart, proofs),
            (solved_chart, proofs),
            (quality_chart, qualities),
        )
        charts = [chart for make, own in makers for block in own if (chart := make(block, names))]
        if self._brief:
            section.figures += map(Figure.of, charts[:1])
            return section
        for test, own in ((time_significance, proofs), (quality_significance, qualities)):
            section.checks += filter(None, (test(block, baselines[block], names) for block in own))
        section.checks += seed_tables(family, names)
        if self.known:
            section.checks += known_tables(self.known, family, names)
        more = [spread_chart(family, names), bounds_chart(self._store, family, names)]
        charts += [*filter(None, more), *usual_charts(family, names)]
        section.figures += [Figure.of(chart) for chart in charts if chart.panels]
        section.figures += placement_figures(self._store, family, names)
        return section


def _tuning_section(tuning: Tuning) -> Section:
    return Section(
        f"Tuning {tuning.method}",
        tuning_tables(tuning),
        figures=list(tuning_figures(tuning)),
        details=[trials_table(tuning)],
        details_title="All trials",
        paragraphs=tuning_paragraphs(tuning),
    )


def _with_tags(labels: Mapping[str, str], runs: Sequence[Run]) -> dict[str, str]:
    """A variant's label holds for each of its versions."""
    tagged = (run.values for run in runs if run.values[TAG] and run.values[UNTAGGED] in labels)
    return {**{own["variant"]: f"{labels[own[UNTAGGED]]} ({own[TAG]})" for own in tagged}, **labels}


def _by_instance(family: Family) -> TableLayout:
    """With a row for each seed if that is what it takes to show every run."""
    beside = len(family.variants) <= _MOST_SIDE_BY_SIDE
    for seeds in ([], ["seed"], ["seed", "solver.seed"]):
        keys = [*family.instance_keys, *seeds] or ["seed"]
        content = {
            "title": f"{family.name}: mean objective and seconds by instance",
            "rows": keys if beside else [*keys, "variant"],
            "columns": ["variant"] if beside else [],
            "values": {"objective": "objective", "seconds": "sgm(charged_seconds)"},
        }
        layout = TableLayout.model_validate(content)
        if not any(runs_left_out(layout, family.runs).values()):
            break
    return layout
