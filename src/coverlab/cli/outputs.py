"""--out and --plot: checked before a run, written after it."""

import contextlib
import errno
import io
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import typer

from coverlab.cli.display import printable
from coverlab.context import Placement
from coverlab.errors import InputError
from coverlab.export import placement_csv, placement_geojson
from coverlab.paths import user_path
from coverlab.problems.plugins import describe_failure
from coverlab.problems.registry import get_problem
from coverlab.record import Record
from coverlab.sweep.spec import RunSpec

_WRITERS = {".csv": placement_csv, ".geojson": placement_geojson}
_PICTURES = (".png", ".svg", ".pdf")


def check_outputs(
    out: Path | None,
    plot: Path | None,
    spec: RunSpec | None,
    record: Record | None = None,
    *,
    targets_out: Path | None = None,
) -> None:
    """A wrong path must not cost a long run, nor an input file."""
    for option, path, suffixes in (("--out", out, tuple(_WRITERS)), ("--plot", plot, _PICTURES)):
        if path is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{option} {path}: end the name in {' or '.join(suffixes)}.")
        try:
            _try_writing(_target(path))
        except OSError as error:
            raise InputError(
                f"{option} {path} cannot be written: {error.strerror}. Give another path."
            ) from None
        if spec and any(_holds(_target(path), file.data) for file in spec.files()):
            raise InputError(f"{option} {path} would overwrite an input. Give another name.")


def write_outputs(
    out: Path | None,
    plot: Path | None,
    spec: RunSpec | None,
    record: Record,
    *,
    targets_out: Path | None = None,
) -> None:
    """Writes what it can. If that is not all, it says why and ends the command with code 1.

    Only a plot needs `spec`.
    """
    if record.placement is None:
        if out or plot:
            _say("note: There is no placement, so no file was written.")
        return
    saved = out is None or _write_placement(out, record)
    drawn = plot is None or spec is None or _write_picture(plot, spec, record.placement)
    if not (saved and drawn):
        raise typer.Exit(1)


def _target(path: Path) -> Path:
    return Path(os.path.realpath(user_path(path)))


def _try_writing(target: Path) -> None:
    """Raises what writing would, and leaves nothing behind."""
    folder = next(parent for parent in target.parents if parent.exists())
    tempfile.TemporaryFile(dir=folder).close()
    if max(len(os.fsencode(name)) for name in target.parts) > os.pathconf(folder, "PC_NAME_MAX"):
        raise OSError(errno.ENAMETOOLONG, "File name too long")
    if target.exists() and not target.is_file():
        raise OSError(errno.EEXIST, "It is a folder" if target.is_dir() else "It is no plain file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "It is read-only")


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _write_placement(path: Path, record: Record) -> bool:
    text = _WRITERS[path.suffix.lower()](record)
    # Excel garbles the accents in a CSV file that has no byte-order mark.
    marked = path.suffix.lower() == ".csv" and not text.isascii()
    return _deliver(path, text.encode("utf-8-sig" if marked else "utf-8"), last_resort=text)


def _write_picture(path: Path, spec: RunSpec, placement: Placement) -> bool:
    try:
        picture = _draw(spec, placement, path.suffix[1:].lower())
    except Exception as error:  # a plug-in's plot can fail in any way
        _say(f"error: Cannot draw {path}: {describe_failure(error)}")
        return False
    return _deliver(path, picture)


def _draw(spec: RunSpec, placement: Placement, kind: str) -> bytes:
    from matplotlib.figure import Figure

    problem, picture = get_problem(spec.problem), io.BytesIO()
    figure = Figure(figsize=(8, 7), layout="constrained")
    # A plug-in's prints must not spoil --json.
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        problem.plot(problem.build(spec.problem_params, spec.seed), placement, figure)
        figure.savefig(picture, format=kind, dpi=130, bbox_inches="tight")
    no_glyph = "The plot's font lacks letters of your ids. Set font.family in a matplotlibrc file."
    texts = (str(warning.message) for warning in caught)
    for text in dict.fromkeys(no_glyph if text.startswith("Glyph") else text for text in texts):
        _say(f"note: {text}")
    return picture.getvalue()


def _deliver(path: Path, data: bytes, last_resort: str = "") -> bool:
    """A path may go bad during a long run. The answer is then kept somewhere else."""
    try:
        _save(_target(path), data)
    except OSError as error:
        _say(f"error: Cannot write {path}: {error.strerror}.")
    else:
        _say(f"Wrote {path}")
        return True
    try:
        with tempfile.NamedTemporaryFile(
            prefix="coverlab-", suffix=path.suffix, delete=False
        ) as spare:
            spare.write(data)
        _say(f"Wrote {spare.name} instead.")
    except OSError:
        if last_resort:
            _say(f"It would have held:\n{last_resort}")
    return False


def _save(target: Path, data: bytes) -> None:
    """A full disk leaves an earlier file of that name whole."""
    scratch = target.with_name(f".coverlab-{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(data)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # as with `2>&1 | head`, or a closed terminal
        print(printable(text), file=sys.stderr)
