"""--out, --targets-out and --plot: checked before a run, written after it."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import typer

from coverlab.cli.delivery import check_path, deliver, keep_elsewhere, real_path, say
from coverlab.core.context import Placement
from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.coverage.answers.files import Answer
from coverlab.outputs import WRITERS, placement_csv
from coverlab.plugins.loading import describe_failure
from coverlab.runner.config.spec import RunSpec

_PICTURES = (".png", ".svg", ".pdf", ".html")


def check_outputs(
    out: Path | None,
    plot: Path | None,
    spec: RunSpec | None,
    record: Record | None = None,
    *,
    targets_out: Path | None = None,
) -> None:
    """A wrong path or format must not cost a long run, nor an input file."""
    for option, path, suffixes in (
        ("--out", out, tuple(WRITERS)),
        ("--targets-out", targets_out, tuple(WRITERS)),
        ("--plot", plot, _PICTURES),
    ):
        if path is None:
            continue
        if _suffix(path) not in suffixes:
            endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
            raise InputError(f"{option} {path}: the file name must end in {endings}.")
        check_path(option, path, spec)
    if out and targets_out and real_path(out) == real_path(targets_out):
        raise InputError(f"--out and --targets-out are both {out}. Give each its own file.")

    answer = Answer(spec, record)
    for option, path, check in (
        ("--out", out, answer.check_sensors),
        ("--targets-out", targets_out, answer.check_targets),
    ):
        if path is None:
            continue
        try:
            with contextlib.redirect_stdout(sys.stderr):
                check(_suffix(path))
        except Exception as error:  # a plug-in's survey can fail in any way
            raise InputError(f"{option} {path}: {describe_failure(error)}") from None


def write_outputs(
    out: Path | None,
    plot: Path | None,
    spec: RunSpec | None,
    record: Record,
    *,
    targets_out: Path | None = None,
    drawn: tuple[Any, Placement] | None = None,
) -> None:
    """Writes what it can. If that is not all, it says why and ends the command with code 1.

    Only the targets and a plot need `spec`. `drawn` are the instance and the placement to draw, if
    they are not those of the spec and the record.
    """
    if record.placement is None:
        if out or targets_out or plot:
            say("note: There is no placement, so no file was written.")
        return
    answer, done = Answer(spec, record), []
    if drawn:
        answer.instance, answer.placement = drawn
    if out:
        as_text = partial(placement_csv, record)
        data = _made("write", out, partial(answer.sensors_file, record))
        if data is None:
            keep_elsewhere(".csv", answer.sensors_file(record, ".csv"), as_text)
        done.append(data is not None and deliver(out, data, as_text))
    for verb, path, make in (
        ("write", targets_out, partial(answer.targets_file, record)),
        ("draw", plot, partial(_picture, answer, record)),
    ):
        if path:
            data = _made(verb, path, make)
            done.append(data is not None and deliver(path, data))
    if not all(done):
        raise typer.Exit(1)


def _suffix(path: Path) -> str:
    return path.suffix.lower()


def _made(verb: str, path: Path, make: Callable[[str], bytes]) -> bytes | None:
    try:
        # A plug-in's prints must not spoil --json.
        with contextlib.redirect_stdout(sys.stderr):
            return make(_suffix(path))
    except Exception as error:  # a plug-in's plot or survey can fail in any way
        say(f"error: Cannot {verb} {path}: {describe_failure(error)}")
        return None


def _picture(answer: Answer, record: Record, suffix: str) -> bytes:
    return _page(answer, record) if suffix == ".html" else _figure(answer, suffix[1:])


def _page(answer: Answer, record: Record) -> bytes:
    from coverlab.cli.answer import facts, headline
    from coverlab.coverage.answers.page import map_page

    return map_page(record, answer.surveyed, headline(record), facts(record))


def _figure(answer: Answer, kind: str) -> bytes:
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=(8, 7), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        answer.problem.plot(answer.instance, answer.placement, figure)
        figure.savefig(picture, format=kind, dpi=130, bbox_inches="tight")
    no_glyph = (
        "The plot's font lacks some of the characters in your ids. Set font.family in a "
        "matplotlibrc file."
    )
    texts = (str(warning.message) for warning in caught)
    for text in dict.fromkeys(no_glyph if text.startswith("Glyph") else text for text in texts):
        say(f"note: {text}")
    return picture.getvalue()
