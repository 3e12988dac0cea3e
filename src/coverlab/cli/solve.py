"""`coverlab solve`"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from coverlab.cli import display, options
from coverlab.cli.configs import print_configs
from coverlab.cli.signals import Interrupts


def command(
    context: typer.Context,
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[OVERRIDES]...",
            help="key=value overrides that choose the problem, the method and the limits, with "
            "one value per key. `coverlab list` shows the keys.",
        ),
    ] = None,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    cfg: options.CfgOption = None,
    resolve: options.ResolveOption = False,
    package: options.PackageOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only the result, as a JSON record.")
    ] = False,
    out: options.OutOption = None,
    targets_out: options.TargetsOutOption = None,
    plot: options.PlotOption = None,
    log: Annotated[bool, typer.Option("--log", help="Print the solver's log to stderr.")] = False,
    plugin: options.PluginOption = None,
) -> None:
    """Solve one instance and print the placement of sensors.

    This does not start Ray or MLflow, and it adds nothing to a store. Press Ctrl-C to stop the
    search and get the best placement found so far.

    \b
    coverlab solve problem=angular problem.n_sites=100 --plot placement.png
    """
    if cfg or resolve or package:
        print_configs(overrides or [], plugin or [], config_dir, config_name, cfg, package, resolve)
        return
    with ExitStack() as stack:
        with _on_interrupt("Interrupted before the run began. No placement was found."):
            from coverlab.api.solve import open_run, solve_spec
            from coverlab.cli.answer import print_answer
            from coverlab.cli.live import RunDisplay
            from coverlab.cli.outputs import check_outputs, write_outputs

            opening = open_run(overrides or [], plugin or [], config_dir, config_name)
            spec = stack.enter_context(opening)
            check_outputs(out, plot, spec, targets_out=targets_out)
            interrupts = stack.enter_context(Interrupts())
        with (
            _on_interrupt(
                "Interrupted again, before the placement was checked. Nothing was saved."
            ),
            RunDisplay(spec.limits.time, interrupts) as progress,
        ):
            record = solve_spec(spec, progress.show, progress.interrupted, started=context.obj)
        try:
            try:
                if log:
                    print(display.printable(record.log), file=sys.stderr)
                print_answer(record, as_json=as_json)
            finally:  # a closed pipe, as with `| head`, must not cost the files
                write_outputs(out, plot, spec, record, targets_out=targets_out)
        except (OSError, typer.Exit):
            if not interrupts.received:  # Ctrl-C also ends whatever reads the pipe
                raise
    raise typer.Exit(130 if interrupts.received else int(record.failed))


@contextmanager
def _on_interrupt(message: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print(message, file=sys.stderr)
        raise
