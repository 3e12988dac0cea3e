"""`coverlab tune`, and what it says before and after a search."""

import dataclasses
import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.configs import print_configs
from coverlab.cli.run import interrupted_text, next_steps, troubles
from coverlab.core.wording import score_text

if TYPE_CHECKING:
    from coverlab.runner.driver.search import Tuner, TuningResult
    from coverlab.runner.driver.tuning_plan import TuningPlan

_MOST_SHOWN = 5


def command(
    arguments: options.SweepArgument = None,
    trials: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="The maximum number of settings to try. Default: 40, or no limit if --time is "
            "given.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Stop starting new search runs after this long, as in 90 (seconds), 10m or "
            "2h. The held-out runs follow afterwards.",
        ),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The score to minimise: seconds, primal_integral, gap, objective or nodes. "
            "Default: seconds, or objective for a heuristic.",
        ),
    ] = None,
    held_out: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="How many instances to keep out of the search, for the final comparison of "
            "the winner with the default. Default: a third to a half of them.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The config folder to write the winning setting to. Default: tuned/NAME in the "
            "store.",
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result as one JSON object.")
    ] = False,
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
            help="The name under which to store the experiment. Default: the name that "
            "`coverlab run` would use, followed by _tuning.",
        ),
    ] = None,
    address: options.AddressOption = None,
    workers: options.WorkersOption = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Check the config and describe the search, without starting it."
        ),
    ] = False,
    rerun: Annotated[
        str | None,
        typer.Option(
            metavar="failed|all|held-out",
            help="Compute stored runs again although their code is the same: those that failed, "
            "all of them, or those on the held-out instances.",
        ),
    ] = None,
    reuse_solved: options.ReuseOption = False,
    keep_stale: options.KeepStaleOption = False,
    tracking_uri: options.TrackingOption = None,
    plugin: options.PluginOption = None,
    _multirun: options.MultirunOption = False,
) -> None:
    """Search for the best settings of a method and of SCIP.

    Each method.* or solver.* key that has several values or an interval is searched. The other
    keys define the instances. The winning setting is then compared with the default on held-out
    instances, which the search has not seen.

    \b
    coverlab tune problem=angular method=rlt 'method.tangents=int(interval(2,50))' \\
      'solver.params.separating/maxrounds=choice(0,5,-1)' 'seed=range(20)' limits.time=30
    """
    if cfg or resolve or package:
        print_configs(arguments or [], plugin or [], config_dir, config_name, cfg, package, resolve)
        return
    from coverlab.api.tune import open_tuner
    from coverlab.cli.progress import SearchDisplay
    from coverlab.runner.driver.plan import SweepOptions
    from coverlab.runner.driver.tuning_plan import SearchOptions

    chosen = SweepOptions(
        store, name, address, workers, rerun, tracking_uri, reuse_solved, keep_stale
    )
    search, plugins = SearchOptions(trials, time, metric, held_out, out), plugin or []
    with open_tuner(arguments or [], chosen, search, plugins, config_dir, config_name) as tuner:
        plan = tuner.plan
        print(_plan_text(plan), file=sys.stdout if dry_run and not as_json else sys.stderr)
        if dry_run:
            for notice in plan.notices:
                display.note(notice)
            print(_json_text(plan) if as_json else "Nothing was started.")
            return
        progress = SearchDisplay(plan.budget.trials, plan.budget.seconds)
        try:
            with progress:
                result = tuner.run(progress.show)
        except KeyboardInterrupt:
            stored = display.count(progress.counts.total(), "more run")
            print(interrupted_text(stored, rerun), file=sys.stderr)
            raise typer.Exit(130) from None
    print(_json_text(plan, result) if as_json else _closing_text(tuner, result, store, plugins))
    raise typer.Exit(0 if result.runs.ok and result.best else 1)


def _plan_text(plan: "TuningPlan") -> str:
    tuning, (trials, seconds) = plan.so_far(), dataclasses.astuple(plan.budget)
    bounds = [display.count(trials, "trial")] if trials else []
    bounds += [f"{seconds:,g} s"] if seconds else []
    lines = [
        f"{tuning.experiment}: tuning {tuning.method} for at most {' or '.join(bounds)}, on "
        f"{display.count(tuning.search_instances, 'instance')}, with "
        f"{tuning.held_out_instances:,} more held out.",
        *(f"  {key}={values}" for key, values in tuning.space.items()),
        f"The score is {tuning.score_meaning}. Lower is better.",
    ]
    if begun := len(tuning.trials) - 1:
        lines.append(f"The store already has {display.count(begun, 'trial')} of this search.")
    return display.printable("\n".join(lines))


def _json_text(plan: "TuningPlan", result: "TuningResult | None" = None) -> str:
    """Without a result, only what the search would be."""
    tuning = plan.fresh
    facts = {"experiment", "method", "metric", "space", "search_instances", "held_out_instances"}
    content = tuning.model_dump(include=facts)
    if result:
        content |= dataclasses.asdict(result)
        content["runs"] |= {"total": len(content["runs"].pop("run_ids"))}
    return json.dumps(content, default=str)


def _closing_text(
    tuner: "Tuner", result: "TuningResult", store: Path, plugins: Sequence[Path]
) -> str:
    from coverlab.runner.report.runs import value_text
    from coverlab.runner.report.tuning import best_trials, state_text, trial_name, trials_text

    plan = tuner.plan
    tuning, runs = plan.so_far(), result.runs
    keys = list(tuning.trials[0].values)
    rows = [
        [trial_name(t), state_text(t, tuning), score_text(t.score)]
        + [value_text(t.values[key]) for key in keys]
        for t in best_trials(tuning, _MOST_SHOWN)
    ]
    header = ["", "", "score", *(key.removeprefix("solver.params.") for key in keys)]
    parts = [
        f"{runs.experiment}: {trials_text(tuning)} {display.count(len(runs.run_ids), 'run')}, "
        f"{runs.computed:,} computed now.",
        display.table(header, rows, right=header[2:]),
        *troubles(runs, tuner.records),
    ]
    if result.overrides:
        parts.append(f"The winner, as overrides:\n  {shlex.join(result.overrides)}")
    parts.append(result.verdict)
    steps = [
        (
            display.command_line("report", store, runs.experiment),
            "plot the search and each key's importance",
        )
    ]
    if result.option:
        parts.append(f"Wrote {plan.option_file.path}.")
        words = [word for path in plugins for word in ("--plugin", str(path))]
        words += ["--config-dir", str(result.config_dir), f"method={result.option}"]
        family = plan.split.cases[0].default.problem
        steps.append(
            (shlex.join(["coverlab", "solve", *words, f"problem={family}"]), "use the winner")
        )
    return display.printable("\n\n".join([*parts, next_steps(steps)]))
