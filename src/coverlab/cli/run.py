"""coverlab run"""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.options import DEFAULT_STORE, PluginOption, StoreOption, TrackingOption

if TYPE_CHECKING:
    from coverlab.runner.driver.prepared import PreparedSweep

_MOST_SHOWN = 50


def command(
    arguments: options.SweepArgument = None,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    cfg: options.CfgOption = None,
    resolve: options.ResolveOption = False,
    package: options.PackageOption = None,
    store: StoreOption = DEFAULT_STORE,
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
    tracking_uri: TrackingOption = None,
    plugin: PluginOption = None,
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
        from coverlab.cli.config_view import print_configs

        print_configs(arguments or [], plugin or [], config_dir, config_name, cfg, package, resolve)
        return
    from coverlab.api.run_sweep import carry_out
    from coverlab.cli.closing import closing_text
    from coverlab.cli.progress import ProgressDisplay
    from coverlab.plugins.registry import plugged_in
    from coverlab.runner.driver.prepared import prepare
    from coverlab.runner.tracking.destination import chosen_destination

    with plugged_in(plugin or []):
        sweep = prepare(
            arguments or [],
            store,
            name,
            rerun,
            config_dir,
            config_name,
            reuse_solved=reuse_solved,
            keep_stale=keep_stale,
        )
        progress = ProgressDisplay(len(sweep.due))
        if dry_run:
            for notice in sweep.notices:
                display.note(notice)
            print(_preview(sweep))
            return
        try:
            with progress:
                summary = carry_out(sweep, address, workers, tracking_uri, progress)
        except KeyboardInterrupt:
            done = f"{progress.counts.total():,} of {display.count(len(sweep.due), 'run')}"
            lines = [display.kept_placements(progress.kept, store)] if progress.kept else []
            lines.append(f"Interrupted with {done} stored. {display.resuming(rerun)}")
            print("\n".join(lines), file=sys.stderr)
            raise typer.Exit(130) from None
    print(closing_text(summary, store, own_mlflow=chosen_destination(tracking_uri) is None))
    raise typer.Exit(0 if summary.ok else 1)


def _preview(sweep: "PreparedSweep") -> str:
    from coverlab.runner.config.spec import shown_keys, varying_keys

    shown, due = sweep.specs[:_MOST_SHOWN], {spec.run_id for spec in sweep.due}
    labels, reused = sweep.listing.labels, sweep.reused
    configs = [shown_keys(spec.config, labels.get(spec.run_id, {})) for spec in shown]
    keys = [*varying_keys(configs), "seed"]
    rows = [
        [
            spec.run_id,
            *display.run_names(spec.problem, spec.method, labels.get(spec.run_id, {})),
            *(display.number(config.get(key)) for key in keys),
            "to run" if spec.run_id in due else "to reuse" if spec.run_id in reused else "stored",
        ]
        for spec, config in zip(shown, configs, strict=True)
    ]
    more = len(sweep.specs) - len(shown)
    stored = len(sweep.specs) - len(due) - len(reused)
    reusing = f", {len(reused):,} to reuse" if reused else ""
    return (
        display.table(["run_id", "problem", "method", *keys, "state"], rows)
        + (f"\nand {more:,} more" if more else "")
        + f"\n\n{sweep.listing.name}: {display.count(len(sweep.specs), 'run')}, {len(due):,} to "
        f"compute{reusing} and {stored:,} in the store. Nothing was started."
    )
