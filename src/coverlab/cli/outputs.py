"""--out and --plot: checked before a run, written after it."""

import hashlib
import io
import os
import sys
from pathlib import Path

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
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        writable = os.access(path if path.exists() else folder, os.W_OK)
        if path.is_dir() or not folder.is_dir() or not writable:
            raise InputError(f"{option} {path} cannot be written. Give another path.")
        inputs = {file.sha256 for file in spec.files()}
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() in inputs:
            raise InputError(f"{option} {path} would overwrite an input. Give another name.")


def write_outputs(out: Path | None, plot: Path | None, spec: RunSpec, record: Record) -> None:
    if record.placement is None:
        if out or plot:
            print("note: There is no placement, so no file was written.", file=sys.stderr)
        return
    if out:
        _save(out, _WRITERS[out.suffix.lower()](record).encode())
    if plot:
        from matplotlib.figure import Figure

        problem, picture = get_problem(spec.problem), io.BytesIO()
        figure = Figure(figsize=(8, 7), layout="constrained")
        problem.plot(problem.build(spec.problem_params, spec.seed), record.placement, figure)
        figure.savefig(picture, format=plot.suffix[1:].lower(), dpi=130, bbox_inches="tight")
        _save(plot, picture.getvalue())


def _save(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    print(f"Wrote {path}", file=sys.stderr)
