"""--out and --plot: checked before a run, written after it."""

import contextlib
import io
import os
import shutil
import sys
from pathlib import Path

from coverlab.context import Placement
from coverlab.errors import InputError
from coverlab.export import placement_csv, placement_geojson
from coverlab.problems.registry import get_problem
from coverlab.record import Record
from coverlab.sweep.spec import RunSpec

_WRITERS = {".csv": placement_csv, ".geojson": placement_geojson}
_PICTURES = (".png", ".svg", ".pdf")


def check_outputs(out: Path | None, plot: Path | None, spec: RunSpec) -> None:
    """A wrong path must not cost a long run, nor an input file."""
    for option, path, suffixes in (("--out", out, tuple(_WRITERS)), ("--plot", plot, _PICTURES)):
        if path is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{option} {path}: end the name in {' or '.join(suffixes)}.")
        if not _can_write(path):
            raise InputError(f"{option} {path} cannot be written. Give another path.")
        if any(_holds(path, file.data) for file in spec.files()):
            raise InputError(f"{option} {path} would overwrite an input. Give another name.")


def write_outputs(out: Path | None, plot: Path | None, spec: RunSpec, record: Record) -> None:
    if record.placement is None:
        if out or plot:
            print("note: There is no placement, so no file was written.", file=sys.stderr)
        return
    if out:
        text = _WRITERS[out.suffix.lower()](record)
        # Excel garbles the accents in a CSV file that has no byte-order mark.
        marked = out.suffix.lower() == ".csv" and not text.isascii()
        _save(out, text.encode("utf-8-sig" if marked else "utf-8"))
    if plot:
        _save(plot, _draw(spec, record.placement, plot.suffix[1:].lower()))


def _can_write(path: Path) -> bool:
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        allowed = os.access(folder, os.W_OK) and (not path.exists() or os.access(path, os.W_OK))
        return allowed and folder.is_dir() and not path.is_dir()
    except OSError:  # such as a name that is too long
        return False


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _draw(spec: RunSpec, placement: Placement, kind: str) -> bytes:
    from matplotlib.figure import Figure

    problem, picture = get_problem(spec.problem), io.BytesIO()
    figure = Figure(figsize=(8, 7), layout="constrained")
    with contextlib.redirect_stdout(sys.stderr):  # a plug-in's prints must not spoil --json
        problem.plot(problem.build(spec.problem_params, spec.seed), placement, figure)
    figure.savefig(picture, format=kind, dpi=130, bbox_inches="tight")
    return picture.getvalue()


def _save(path: Path, data: bytes) -> None:
    """A full disk leaves an earlier file of that name whole."""
    target = path.resolve()
    scratch = target.with_name(f".coverlab-{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(data)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            scratch.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    print(f"Wrote {path}", file=sys.stderr)
