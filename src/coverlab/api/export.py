"""Instances as model files or as tables, for other programs."""

import contextlib
import csv
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from coverlab.api.instances import Instances, instances
from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import PathLike, user_path
from coverlab.outputs.delimited import csv_file
from coverlab.outputs.endings import COMPRESSED, MODELS, either
from coverlab.outputs.saving import check_target, filling, kept_if_used, real_path, replacing
from coverlab.plugins.loading import describe_failure
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.config.experiment import load_experiment
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.config.spec import RunSpec, shown_keys

_TABLES, _INDEX = "tables", "index.csv"
_MODEL_FORMATS = [ending[1:] + more for more in ("", COMPRESSED) for ending in MODELS]
_FORMATS = (*_MODEL_FORMATS, _TABLES)
_ENDING = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,6}")
_NOT_REACHED = "The export was interrupted before this instance was written."


@dataclass(frozen=True)
class Exported:
    """One instance of an export. It has a `path`, or else an `error`.

    `keys` are the family's config keys. `sizes` count a model's parts, or the rows of each table.
    """

    instance_id: str
    problem: str
    seed: int
    keys: Mapping[str, Any]
    path: Path | None = None
    sense: str = ""
    sizes: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[str] = ()
    error: str | None = None


def export(
    *arguments: Argument,
    out: PathLike,
    format: str | None = None,
    linear: bool = False,
    store: PathLike = "results",
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> list[Exported]:
    """Writes the instances that overrides, an experiment or stored run ids describe.

    `out` is a .mps, .lp or .cip file for one model, or a new or empty folder. A folder gets tables,
    unless `format` is "mps", "lp" or "cip". `linear` asks for the linear form of a nonlinear model.
    Returns an entry for each instance. If an instance of a sweep cannot be written, its entry has
    an `error`. Bad input raises `InputError`, and so does a sweep in which none can be written.
    """
    with open_export(arguments, out, format, store, plugins, config_dir, config_name) as prepared:
        return prepared.write(linear=linear)


@dataclass(frozen=True)
class Destination:
    """What --out and --format ask for.

    With `indexed`, `path` is a folder with an entry for each instance, and an index.
    """

    path: Path
    format: str
    indexed: bool

    @classmethod
    def of(cls, out: PathLike, wanted: str | None, specs: Sequence[RunSpec]) -> Self:
        if not os.fspath(out):
            raise InputError("--out is empty. Give a file such as model.mps, or a folder.")
        path, wanted = user_path(out), wanted and wanted.lower().removeprefix(".")
        if wanted and wanted not in _FORMATS:
            raise InputError(f"--format cannot be {wanted!r}. {suggest(wanted, _FORMATS)}")
        ending = None if os.fspath(out).endswith(os.sep) else _ending(path)
        if ending is None:
            _check_folder(path)
            return cls(path, wanted or _TABLES, bool(wanted) or len(specs) > 1)
        if wanted not in (None, ending):
            raise InputError(f"--out {path} is a .{ending} file, but --format is {wanted}.")
        if len(specs) > 1:
            raise InputError(
                f"These overrides describe {len(specs):,} instances, but {path} can hold only "
                f"one. Give --out DIR --format {ending}, or give each key one value."
            )
        check_target("--out", path, [file.data for file in specs[0].files()])
        return cls(path, ending, indexed=False)

    @property
    def as_tables(self) -> bool:
        return self.format == _TABLES

    @property
    def index(self) -> Path:
        return self.path / _INDEX

    def place_of(self, spec: RunSpec) -> Path:
        if not self.indexed:
            return self.path
        name = f"{spec.problem}-{spec.instance_id}"
        return self.path / (name if self.as_tables else f"{name}.{self.format}")


@dataclass(frozen=True)
class Export:
    """Instances to write. Only one is held in memory at a time."""

    instances: Instances
    destination: Destination

    def write(
        self, *, linear: bool = False, on_entry: Callable[[Exported], None] = lambda _: None
    ) -> list[Exported]:
        """After Ctrl-C, the index lists what is written."""
        if linear and self.destination.as_tables:
            raise InputError(
                "--linear applies only when exporting a model. Give --out FILE.mps, or --format "
                "mps."
            )
        specs = self.instances.specs
        entries = [self._planned(spec) for spec in specs]
        if not self.destination.indexed:
            on_entry(entry := self._write_one(specs[0], entries[0], linear))
            return [entry]
        refused = 0
        with kept_if_used(folder := real_path(self.destination.path)):
            try:
                for row, spec in enumerate(specs):
                    try:
                        entries[row] = self._write_one(spec, entries[row], linear)
                    except Exception as error:  # one instance must not cost the others
                        refused += isinstance(error, InputError)
                        entries[row] = replace(entries[row], error=describe_failure(error))
                    on_entry(entries[row])
            finally:
                if any(entry.path for entry in entries):
                    _write_index(folder / _INDEX, entries)
        if refused == len(entries):
            raise InputError(f"Nothing was exported. {entries[0].error}")
        return entries

    def _planned(self, spec: RunSpec) -> Exported:
        shown = shown_keys(spec.config, self.instances.labels.get(spec.run_id, {}))
        keys = {key: value for key, value in shown.items() if key.startswith("problem.")}
        sense = get_problem(spec.problem).sense_of(spec.problem_params)
        return Exported(
            spec.instance_id, spec.problem, spec.seed, keys, sense=sense, error=_NOT_REACHED
        )

    def _write_one(self, spec: RunSpec, entry: Exported, linear: bool) -> Exported:
        problem, path = get_problem(spec.problem), self.destination.place_of(spec)
        with contextlib.redirect_stdout(sys.stderr):  # a plug-in's prints are not the output
            instance = problem.build(spec.problem_params, spec.seed)
            notes = [*spec.assumed, *problem.reading(instance)[1]]
            if self.destination.as_tables:
                with filling(real_path(path)) as scratch:
                    notes += _write_tables(spec, instance, scratch)
                    tables = sorted(scratch.glob("*.csv"))
                    sizes = {f"{table.stem}_rows": _rows(table) for table in tables}
            else:
                from coverlab.api.models import family_model, save_model

                model = family_model(spec, instance, linear=linear)
                notes += save_model(spec, model, real_path(path), self.destination.format)
                sizes = model.sizes()
        return replace(entry, path=path, sizes=sizes, notes=list(dict.fromkeys(notes)), error=None)


@contextlib.contextmanager
def open_export(
    arguments: Sequence[Argument],
    out: PathLike,
    format: str | None,
    store: PathLike,
    plugins: Sequence[PathLike],
    config_dir: ConfigDir,
    config_name: PathLike | None,
) -> Iterator[Export]:
    """Checks the request before anything is built. The plug-ins stay loaded within the block."""
    with plugged_in(plugins):
        found = instances(arguments, store, config_dir, config_name)
        yield Export(found, Destination.of(out, format, found.specs))


def _ending(path: Path) -> str | None:
    """A model's format, or None for a folder. A mistyped ending must not become a folder."""
    for ending in _MODEL_FORMATS:
        if path.name.lower().endswith(f".{ending}"):
            return ending
    if _ENDING.fullmatch(path.suffix) and not os.path.isdir(path):  # noqa: PTH112 - never raises
        raise InputError(
            f"--out {path}: a model's file name must end in {either(MODELS)}, optionally "
            f"followed by {COMPRESSED}. For a folder of that name, write {path}{os.sep}."
        )
    return None


def _check_folder(path: Path) -> None:
    folder = real_path(path)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--out {path} is a file. Give a folder, or a name such as model.mps.")
        if folder.exists() and (entry := next(folder.iterdir(), None)):
            raise InputError(
                f"--out {path} is not empty: it has {entry.name}. An export never overwrites "
                "files in a folder, so give a new folder, or remove this one first."
            )
    except OSError as error:
        raise InputError(f"--out {path} cannot be used: {error.strerror}.") from None
    check_target("--out", path / _INDEX, [])


def _write_tables(spec: RunSpec, instance: Any, folder: Path) -> list[str]:
    """Reads them back as `solve` would, since the readers guess and the config is composed."""
    from coverlab.coverage.export_folder import CONFIG, check_unchanged, tables_of, write_folder

    problem, params = get_problem(spec.problem), spec.problem_params
    tables = tables_of(problem, instance, params)
    notes = write_folder(
        tables,
        folder,
        family=spec.problem,
        params=params,
        seed=spec.seed,
        instance_id=spec.instance_id,
    )
    try:
        (again,) = make_plan(load_experiment(folder / CONFIG), ()).specs
        instance = problem.build(again.problem_params, again.seed)
    except InputError as error:
        raise InputError(f"This instance's tables cannot be read back. {error}") from None
    check_unchanged(tables, tables_of(problem, instance, again.problem_params))
    return notes


def _rows(table: Path) -> int:
    with table.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            return max(sum(1 for row in csv.reader(file) if row) - 1, 0)
        except csv.Error:  # a cell with a long outline
            file.seek(0)
            return sum(1 for _ in file) - 1


def _write_index(path: Path, entries: Sequence[Exported]) -> None:
    """Paths are relative to the index, so that the folder can be moved."""
    sizes = dict.fromkeys(name for entry in entries for name in entry.sizes)
    columns = ["instance_id", "path", "problem", *_swept_keys(entries), "seed", "sense", *sizes]
    rows = [
        {**entry.keys, **entry.sizes, **vars(entry), "path": entry.path and entry.path.name}
        for entry in entries
    ]
    with replacing(path) as scratch:
        scratch.write_bytes(csv_file([*columns, "error"], rows))


def _swept_keys(entries: Sequence[Exported]) -> list[str]:
    """Those that differ between instances of one family."""
    first: dict[str, Mapping[str, Any]] = {}
    swept: dict[str, None] = {}
    for entry in entries:
        keys = first.setdefault(entry.problem, entry.keys)
        swept |= {
            key: None for key in {**keys, **entry.keys} if keys.get(key) != entry.keys.get(key)
        }
    return list(swept)
