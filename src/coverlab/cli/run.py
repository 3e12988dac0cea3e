"""`coverlab run`, and what it says before and after a sweep."""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.configs import print_configs

if TYPE_CHECKING:
    from coverlab.core.record import Record
    from coverlab.runner.driver.driver import Summary, Sweep
    from coverlab.runner.driver.plan import SweepPlan

_MOST_SHOWN = 50


def command(
    arguments: options.SweepArgument = None,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    cfg: options.CfgOption = None,
    resolve: options.ResolveOption = False,
    package: options.PackageOption = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    name: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The name under which to store the experiment. Default: the name of its "
            "file or of its problem family.",
        ),
    ] = None,
    address: options.AddressOption = None,
    workers: options.WorkersOption = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Check the config and list the runs, without starting any."),
    ] = False,
    rerun: Annotated[
        str | None,
        typer.Option(
            metavar="failed|all",
            help="Compute stored runs again although their code is the same: those that failed, "
            "or all of them.",
        ),
    ] = None,
    reuse_solved: options.ReuseOption = False,
    keep_stale: options.KeepStaleOption = False,
    tracking_uri: options.TrackingOption = None,
    plugin: options.PluginOption = None,
    _multirun: options.MultirunOption = False,
) -> None:
    """Run a sweep of solver runs in parallel and store the results.

    A sweep has one run for each combination of the values that you give. Ray spreads the runs over
    your cores or a cluster, and the results go to the store and to MLflow. Runs that the same
    code has already stored are skipped, so the same command resumes an interrupted sweep.

    \b
    coverlab run demo
    coverlab run problem=angular problem.n_sites=50,100 method=tuned,rlt 'seed=range(5)'
    coverlab run --config-dir my_study +experiment=sizes
    """
    if cfg or resolve or package:
        print_configs(arguments or [], plugin or [], config_dir, config_name, cfg, package, resolve)
        return
    from coverlab.api.run import open_sweep
    from coverlab.cli.progress import SweepDisplay
    from coverlab.runner.driver.plan import SweepOptions

    chosen = SweepOptions(
        store, name, address, workers, rerun, tracking_uri, reuse_solved, keep_stale
    )
    with open_sweep(arguments or [], chosen, plugin or [], config_dir, config_name) as sweep:
        if dry_run:
            for notice in sweep.plan.notices:
                display.note(notice)
            print(_preview(sweep.plan))
            return
        progress = SweepDisplay(len(sweep.plan.due))
        try:
            with progress:
                summary = sweep.run(progress.show)
        except KeyboardInterrupt:
            if progress.kept:
                print(display.kept_placements(progress.kept, store), file=sys.stderr)
            done = f"{progress.counts.total():,} of {display.count(len(sweep.plan.due), 'run')}"
            print(interrupted_text(done, rerun), file=sys.stderr)
            raise typer.Exit(130) from None
    print(_closing_text(sweep, summary, store))
    raise typer.Exit(0 if summary.ok else 1)


def interrupted_text(stored: str, rerun: str | None) -> str:
    without = f" without --rerun {rerun}" if rerun in ("all", "held-out") else ""
    return f"Interrupted with {stored} stored. To resume, run the same command{without}."


def troubles(summary: "Summary", records: Sequence["Record"]) -> Iterator[str]:
    """A paragraph on the failed runs, and one on the contradictions, if there are any."""
    if failed := [record for record in records if record.failed]:
        heading = f"{display.count(len(failed), 'run')} failed. Add --rerun failed to try again."
        lines = [f"{r.run_id} {r.status}: {(r.error or '-').splitlines()[0]}" for r in failed]
        yield display.listed(heading, lines)
    if summary.contradictions:
        yield display.contradictions(summary.contradictions)


def next_steps(steps: Sequence[tuple[str, str]]) -> str:
    """Each is a command and what it is for."""
    return display.table(["Next:", ""], [(f"  {line}", f"# {why}") for line, why in steps])


def _preview(plan: "SweepPlan") -> str:
    from coverlab.runner.config.spec import shown_keys, varying_keys

    shown, due = plan.specs[:_MOST_SHOWN], {spec.run_id for spec in plan.due}
    labels, reused = plan.listing.labels, plan.reused
    configs = [shown_keys(spec.config, labels.get(spec.run_id, {})) for spec in shown]
    keys = [*varying_keys(configs), "seed"]
    states = dict.fromkeys(due, "to run") | dict.fromkeys(reused, "to reuse")
    rows = [
        [
            spec.run_id,
            *display.run_names(spec.problem, spec.method, labels.get(spec.run_id, {})),
            *(display.number(config.get(key)) for key in keys),
            states.get(spec.run_id, "stored"),
        ]
        for spec, config in zip(shown, configs, strict=True)
    ]
    more = len(plan.specs) - len(shown)
    stored = len(plan.specs) - len(due) - len(reused)
    reusing = f", {len(reused):,} to reuse" if reused else ""
    return (
        display.table(["run_id", "problem", "method", *keys, "state"], rows)
        + (f"\nand {more:,} more" if more else "")
        + f"\n\n{plan.listing.name}: {display.count(len(plan.specs), 'run')}, {len(due):,} to "
        f"compute{reusing} and {stored:,} in the store. Nothing was started."
    )


def _closing_text(sweep: "Sweep", summary: "Summary", store: Path) -> str:
    total, name = len(sweep.records), summary.experiment
    reused = f", {summary.reused:,} reused from another time limit" if summary.reused else ""
    steps = [(display.command_line("results", store, name), "list the runs")]
    if sweep.uses_own_mlflow():
        steps.append((display.command_line("ui", store), "compare runs in MLflow"))
    steps.append((display.command_line("report", store, name), "write tables and plots"))
    parts = [
        f"{name}: {display.count(total, 'run')}, {summary.computed:,} computed now{reused} and "
        f"{total - summary.computed - summary.reused:,} from the store.",
        _by_method(sweep.records, sweep.labels()),
        *troubles(summary, sweep.records),
        next_steps(steps),
    ]
    return "\n\n".join(parts)


def _by_method(records: Sequence["Record"], labels: Mapping[str, Mapping[str, str]]) -> str:
    from statistics import fmean

    from coverlab.core.record import STATUSES

    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        names = display.run_names(record.problem, record.method, labels.get(record.run_id, {}))
        groups.setdefault(names, []).append(record)
    statuses = [status for status in STATUSES if any(record.status == status for record in records)]
    header = ["problem", "method", "runs", *statuses, "mean seconds", "worst gap"]
    lines, common, left_out = [], _common_instances(groups), 0
    for names, runs in groups.items():
        compared = [run for run in runs if run.instance_id in common[names[0]]]
        left_out += len(runs) - len(compared)
        counts = Counter(run.status for run in runs)
        times = [run.seconds for run in compared if run.seconds is not None]
        gap = max((_open_gap(run) for run in compared if run.gap is not None), default=None)
        tallies = [f"{amount:,}" for amount in (len(runs), *(counts[s] for s in statuses))]
        mean = display.seconds(fmean(times) if times else None)
        lines.append([*names, *tallies, mean, display.percent(gap)])
    table = display.table(header, lines, right=header[2:])
    if not left_out:
        return table
    return (
        f"{table}\nThe seconds and gaps leave out {display.count(left_out, 'run')} on instances "
        "that not all of a problem's methods ran."
    )


def _common_instances(
    groups: Mapping[tuple[str, str], list["Record"]],
) -> dict[str, set[str]]:
    common: dict[str, set[str]] = {}
    for (problem, _), runs in groups.items():
        own = {run.instance_id for run in runs}
        common[problem] = common.get(problem, own) & own
    return common


def _open_gap(run: "Record") -> float:
    from coverlab.core.record import within_tolerance

    return 0.0 if within_tolerance(run.objective, run.bound, run.tolerance) else run.gap or 0.0
