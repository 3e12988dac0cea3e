"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import io
import os
import signal
import sys
from types import FrameType

import typer

from coverlab.cli import listing, report, reproduce, results, run, show, solve, sync, ui
from coverlab.errors import ClusterError, InputError, StoreError, TrackingError

app = typer.Typer(
    help="Runs, checks and compares experiments on sensor-coverage optimisation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run.command)
app.command("solve")(solve.command)
app.command("results")(results.command)
app.command("show")(show.command)
app.command("report")(report.command)
app.command("reproduce")(reproduce.command)
app.command("ui")(ui.command)
app.command("sync")(sync.command)
app.command("list")(listing.command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"coverlab {metadata.version('coverlab')}")
        raise typer.Exit


@app.callback()
def _options(
    _: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None: ...


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    # A second signal would cut short the clean-up that the first one starts.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack letters such as α
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _interrupt)
    try:
        app(prog_name="coverlab")
    except (InputError, StoreError, ClusterError, TrackingError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
