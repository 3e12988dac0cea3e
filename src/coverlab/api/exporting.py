"""Instances as model files or as tables, for other programs."""

import csv
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

from coverlab.api.instances import Instances, instances
from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.coverage.export.destination import INDEX, TABLES, Destination, filling, kept_if_used
from coverlab.coverage.export.index import Exported, problem_keys, write_index
from coverlab.outputs.saving import real_path
from coverlab.plugins.loading import describe_failure
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.config.spec import RunSpec

_NOT_REACHED = "The export was interrupted before this instance was written."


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
    with plugged_in(plugins):
        found = instances(arguments, store, config_dir, config_name)
        return export_to(Destination.of(out, format, found.specs), found, linear=linear)


def export_to(
    destination: Destination,
    found: Instances,
    *,
    linear: bool = False,
    on_entry: Callable[[Exported], None] = lambda _: None,
) -> list[Exported]:
    """Holds one instance in memory at a time. After Ctrl-C, the index lists what is written."""
    if linear and destination.format == TABLES:
        raise InputError(
            "--linear applies only when exporting a model. Give --out FILE.mps, or --format mps."
        )
    entries = [_planned(spec, found) for spec in found.specs]
    if not destination.indexed:
        on_entry(entry := _write(found.specs[0], entries[0], destination, linear))
        return [entry]
    refused = 0
    with kept_if_used(folder := real_path(destination.path)):
        try:
            for position, spec in enumerate(found.specs):
                try:
                    entries[position] = _write(spec, entries[position], destination, linear)
                except Exception as error:  # one instance must not cost the others
                    refused += isinstance(error, InputError)
                    entries[position] = replace(entries[position], error=describe_failure(error))
                on_entry(entries[position])
        finally:
            if any(entry.path for entry in entries):
                write_index(folder / INDEX, entries)
    if refused == len(entries):
        raise InputError(f"Nothing was exported. {entries[0].error}")
    return entries


def _planned(spec: RunSpec, found: Instances) -> Exported:
    keys = problem_keys(spec, found.labels.get(spec.run_id, {}))
    sense = get_problem(spec.problem).sense_of(spec.problem_params)
    return Exported(
        spec.instance_id, spec.problem, spec.seed, keys, None, sense, error=_NOT_REACHED
    )


def _write(spec: RunSpec, entry: Exported, destination: Destination, linear: bool) -> Exported:
    problem, path = get_problem(spec.problem), destination.place_of(spec)
    with redirect_stdout(sys.stderr):  # a plug-in's prints are not the command's output
        instance = problem.build(spec.problem_params, spec.seed)
        notes = [*spec.assumed, *problem.reading(instance)[1]]
        if destination.format == TABLES:
            from coverlab.coverage.export.instance_folder import write_instance

            with filling(real_path(path)) as scratch:
                notes += write_instance(spec, instance, scratch)
                sizes = {f"{file.stem}_rows": _rows(file) for file in sorted(scratch.glob("*.csv"))}
        else:
            from coverlab.coverage.export.family_model import family_model
            from coverlab.coverage.export.model_file import model_sizes, write_model

            model = family_model(spec, instance, linear=linear)
            notes += write_model(spec, model, real_path(path), destination.format)
            sizes = model_sizes(model)
    return replace(entry, path=path, sizes=sizes, notes=list(dict.fromkeys(notes)), error=None)


def _rows(table: Path) -> int:
    with table.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            return max(sum(1 for row in csv.reader(file) if row) - 1, 0)
        except csv.Error:  # a cell with a long outline
            file.seek(0)
            return sum(1 for _ in file) - 1
