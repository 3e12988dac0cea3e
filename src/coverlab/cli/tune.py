"""coverlab tune"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.options import DEFAULT_STORE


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
    store: options.StoreOption = DEFAULT_STORE,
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
        from coverlab.cli.config_view import print_configs

        print_configs(arguments or [], plugin or [], config_dir, config_name, cfg, package, resolve)
        return
    from coverlab.api.tune import carry_out_tuning
    from coverlab.cli.tune_progress import TuningDisplay
    from coverlab.cli.tune_text import closing_text, json_text, plan_text
    from coverlab.plugins.registry import plugged_in
    from coverlab.runner.config.request import read_request
    from coverlab.runner.driver.tune_plan import plan_tuning

    with plugged_in(plugin or []):
        plan = plan_tuning(
            read_request(arguments or [], config_dir, config_name),
            store,
            name=name,
            trials=trials,
            time=time,
            metric=metric,
            held_out=held_out,
            out=out,
            rerun=rerun,
            reuse_solved=reuse_solved,
            keep_stale=keep_stale,
        )
        progress = TuningDisplay(plan)
        print(plan_text(plan), file=sys.stdout if dry_run and not as_json else sys.stderr)
        if dry_run:
            for notice in plan.notices:
                display.note(notice)
            print(json_text(plan) if as_json else "Nothing was started.")
            return
        try:
            with progress:
                result = carry_out_tuning(plan, address, workers, tracking_uri, progress)
        except KeyboardInterrupt:
            stored = display.count(progress.counts.total(), "more run")
            print(f"Interrupted with {stored} stored. {display.resuming(rerun)}", file=sys.stderr)
            raise typer.Exit(130) from None
    text = json_text(plan, result) if as_json else closing_text(plan, result, store, plugin or [])
    print(text)
    raise typer.Exit(0 if result.runs.ok and result.best else 1)
