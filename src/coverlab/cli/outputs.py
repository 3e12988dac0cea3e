"""--out, --targets-out and --plot: checked before a run, written after it."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import typer

from coverlab.cli.answer import facts, headline
from coverlab.cli.display import say
from coverlab.core.errors import InputError
from coverlab.core.placement import Placement
from coverlab.core.record import Record
from coverlab.core.scratch import scratch_folder
from coverlab.coverage.answers.answer import Answer
from coverlab.coverage.answers.layer import placement_csv
from coverlab.outputs.endings import LAYERS, MAP_PAGE, PICTURES, either
from coverlab.outputs.saving import check_target, real_path, replacing
from coverlab.plugins.loading import describe_failure
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec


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
        ("--out", out, LAYERS),
        ("--targets-out", targets_out, LAYERS),
        ("--plot", plot, (*PICTURES, MAP_PAGE)),
    ):
        if path is None:
            continue
        if _suffix(path) not in suffixes:
            raise InputError(f"{option} {path}: the file name must end in {either(suffixes)}.")
        _check_path(option, path, spec)
    if out and targets_out and real_path(out) == real_path(targets_out):
        raise InputError(f"--out and --targets-out are both {out}. Give each its own file.")

    answer = _answer(spec, (record and record.placement) or ())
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
    answer, done = _answer(spec, record.placement, drawn), []
    if out:
        as_text = partial(placement_csv, record)
        data = _made("write", out, partial(answer.sensors_file, record))
        if data is None:
            _keep_elsewhere(".csv", answer.sensors_file(record, ".csv"), as_text)
        done.append(data is not None and _deliver(out, data, as_text))
    for verb, path, make in (
        ("write", targets_out, partial(answer.targets_file, record)),
        ("draw", plot, partial(_picture, answer, record)),
    ):
        if path:
            data = _made(verb, path, make)
            done.append(data is not None and _deliver(path, data))
    if not all(done):
        raise typer.Exit(1)


def _answer(
    spec: RunSpec | None, placement: Placement, drawn: tuple[Any, Placement] | None = None
) -> Answer:
    if spec is None:
        return Answer(placement)
    problem, generated = get_problem(spec.problem), not spec.files()
    if drawn:
        return Answer(drawn[1], problem, lambda: drawn[0], generated=generated)
    build = partial(problem.build, spec.problem_params, spec.seed)
    return Answer(placement, problem, build, generated=generated)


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
    if suffix == MAP_PAGE:
        from coverlab.coverage.answers.page import map_page

        return map_page(record, answer.survey, headline(record), facts(record))
    picture, notes = answer.picture(suffix)
    for note in notes:
        say(f"note: {note}")
    return picture


def _check_path(option: str, path: Path, spec: RunSpec | None) -> None:
    check_target(option, path, [file.data for file in spec.files()] if spec else [])
    if others := _other_layers(real_path(path)):
        raise InputError(
            f"{option} {path} would replace a GeoPackage that has the layer {others[0]!r}. "
            "Give another name."
        )


def _other_layers(target: Path) -> list[str]:
    """People keep a whole project in one GeoPackage, and may expect a layer to be added."""
    if target.suffix.lower() != ".gpkg" or not target.is_file():
        return []
    import sqlite3

    try:
        opened = sqlite3.connect(f"{target.as_uri()}?immutable=1", uri=True)
        with contextlib.closing(opened) as database:
            layers = database.execute("SELECT table_name FROM gpkg_contents").fetchall()
    except sqlite3.Error:
        return []
    return [name for (name,) in layers if name not in ("sensors", "targets")]


def _deliver(path: Path, data: bytes, last_resort: Callable[[], str] | None = None) -> bool:
    """A path may go bad during a long run. The answer is then kept somewhere else."""
    try:
        with replacing(real_path(path)) as scratch:
            scratch.write_bytes(data)
    except OSError as error:
        say(f"error: Cannot write {path}: {error.strerror}.")
        _keep_elsewhere(path.suffix, data, last_resort)
        return False
    say(f"Wrote {path}")
    return True


def _keep_elsewhere(suffix: str, data: bytes, last_resort: Callable[[], str] | None) -> None:
    try:
        with scratch_folder() as folder:
            # It is the user's to keep, so it leaves the folder once it is whole.
            handle, scratch = tempfile.mkstemp(prefix="coverlab-", suffix=suffix, dir=folder)
            with os.fdopen(handle, "wb") as file:
                file.write(data)
            spare = Path(scratch).rename(folder.with_name(Path(scratch).name))
        say(f"Wrote {spare} instead.")
    except OSError:
        if last_resort:
            say(f"The file would have contained:\n{last_resort()}")
