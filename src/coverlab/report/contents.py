"""What a report says, in the order of its page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from coverlab.contradictions import Contradiction, find_contradictions
from coverlab.errors import InputError, suggest
from coverlab.record import STATUSES, Record
from coverlab.report import curves
from coverlab.report.declared import Layout, PlotLayout, TableLayout
from coverlab.report.figures import Figure
from coverlab.report.groups import Names
from coverlab.report.pivot import pivot
from coverlab.report.placements import placement_figures
from coverlab.report.runs import Family, Run, grouped
from coverlab.report.scores import add_scores
from coverlab.report.stand_ins import with_stand_ins
from coverlab.report.standings import choose_baseline, proof_table, quality_table
from coverlab.report.tables import Table
from coverlab.report.trends import trend_chart, usual_trends
from coverlab.store import Store
from coverlab.store.results import read_labels, read_records

_MOST_SIDE_BY_SIDE = 12
_CONDITIONS = {"cpu": "kinds of CPU", "scip": "versions of SCIP", "fingerprint": "states of code"}


@dataclass
class Section:
    """`details` are long tables, which come last and folded."""

    title: str
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    details: list[Table] = field(default_factory=list)


class Report:
    """One experiment's report, or the whole store's.

    A `brief` one draws only the layout's plots and a profile per family. `warnings` are doubts
    about the comparison, and parts of the layout that the runs cannot fill.
    """

    def __init__(
        self, store: Store, experiment: str | None, layout: Layout, *, brief: bool = False
    ) -> None:
        listings = store.listings() if experiment is None else [store.listing(experiment)]
        self.title = experiment or "All experiments"
        self.description = listings[0].description if len(listings) == 1 else ""
        self.records = read_records(store, experiment, placements=False)
        if not self.records:
            raise InputError("There is no stored run to report on yet. Run the sweep first.")
        planned = {run_id for listing in listings for run_id in listing.run_ids}
        self.missing = planned - {record.run_id for record in self.records}
        self.failed = [record for record in self.records if record.failed]
        self.contradictions = _contradictions(store, self.records)
        self.warnings = list(_warnings(self.records))

        refuted = {found.claim.run_id for found in self.contradictions}
        by_problem = grouped(self.records, lambda record: record.problem).values()
        labels = read_labels(store, experiment)
        self.families = [Family(records, refuted, self.missing, labels) for records in by_problem]
        runs = [run for family in self.families for run in family.runs]
        add_scores(store, runs)
        self._store, self._layout, self._names = store, layout, Names(layout.labels)
        firsts = (f.variants[variant][0].values for f in self.families for variant in f.exact)
        exact = {run[name] for run in firsts for name in ("variant", "method", "method.name")}
        self.baseline_error = None
        if layout.baseline and layout.baseline not in exact:
            hint = suggest(layout.baseline, exact)
            self.baseline_error = f"The baseline {layout.baseline} is no exact method here. {hint}"
            self.warnings.append(self.baseline_error)
        own = self._own_section(runs)
        self.sections = [own] if own.tables or own.figures else []
        self.sections += [self._family_section(family, brief) for family in self.families]

    def status_counts(self) -> dict[str, int]:
        counts = Counter(record.status for record in self.records)
        return {status: counts[status] for status in STATUSES if counts[status]}

    def _own_section(self, runs: Sequence[Run]) -> Section:
        section = Section("The experiment's tables and plots")
        known = {name for run in runs for name in run.values}
        parts: list[TableLayout | PlotLayout] = [*self._layout.tables, *self._layout.plots]
        for part in parts:
            for name in dict.fromkeys(name for name in part.names() if name not in known):
                self.warnings.append(f"{part.title}: no run has {name}. {suggest(name, known)}")
            if not any(part.admits(run.values) for run in with_stand_ins(runs, part.names())):
                self.warnings.append(f"{part.title} is left out: no run matches its `where`.")
            elif isinstance(part, TableLayout):
                section.tables.append(pivot(part, runs, self._names))
            elif (chart := trend_chart(part, runs, self._names)).panels:
                section.figures.append(Figure.of(chart))
            else:
                self.warnings.append(f"{part.title} is left out: it has no number to draw.")
        return section

    def _family_section(self, family: Family, brief: bool) -> Section:
        section, names, labels = Section(family.name), self._names, self._layout.labels
        if baseline := choose_baseline(family, self._layout.baseline):
            section.tables.append(proof_table(family, baseline, labels))
        section.tables.append(quality_table(family, labels))
        section.details.append(pivot(_by_instance(family), family.runs, names))
        makers = (curves.profile_chart, curves.solved_chart, curves.quality_chart)
        charts = [chart for make in makers if (chart := make(family, names))]
        if brief:
            section.figures += map(Figure.of, charts[:1])
            return section
        palette = [names.value(variant) for variant in family.variants]
        charts += filter(None, [curves.bounds_chart(self._store, family, names)])
        charts += [trend_chart(plot, family.runs, names, palette) for plot in usual_trends(family)]
        section.figures += [Figure.of(chart) for chart in charts if chart.panels]
        section.figures += placement_figures(self._store, family, names)
        return section


def _contradictions(store: Store, records: Sequence[Record]) -> list[Contradiction]:
    """Runs of other experiments on the same instances can refute these too."""
    ours, instances = {r.run_id for r in records}, {r.instance_id for r in records}
    rows = store.rows(None, ["run_id", "instance_id"])
    related = {row["run_id"] for row in rows if row["instance_id"] in instances} - ours
    found = find_contradictions([*records, *store.records(related, placements=False)])
    return [each for each in found if {each.claim.run_id, each.witness.run_id} & ours]


def _warnings(records: Sequence[Record]) -> Iterator[str]:
    for problem, own in grouped(records, lambda record: record.problem).items():
        by_method = list(grouped(own, lambda record: record.method).values())
        for key, kinds in _CONDITIONS.items():
            # A plug-in's source is part of its fingerprint, so methods may rightly differ in it.
            groups = by_method if key == "fingerprint" else [own]
            count = max(len({record.environment.get(key) for record in group}) for group in groups)
            if count > 1:
                yield f"The runs of {problem} come from {count} {kinds}: compare times with care."
    yield from dict.fromkeys(note for record in records for note in record.notes or ())


def _by_instance(family: Family) -> TableLayout:
    keys = family.instance_keys or ["seed"]
    beside = len(family.variants) <= _MOST_SIDE_BY_SIDE
    layout = {
        "title": f"{family.name}: mean objective and seconds by instance",
        "rows": keys if beside else [*keys, "variant"],
        "columns": ["variant"] if beside else [],
        "values": ["objective", "seconds"],
    }
    return TableLayout.model_validate(layout)
