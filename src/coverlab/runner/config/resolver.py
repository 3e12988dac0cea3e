"""From a point of a grid to a run: its values set, resolved, read from files and validated."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from coverlab.core.errors import InputError
from coverlab.core.problem import Params, Problem
from coverlab.inputs.files import InputFile
from coverlab.plugins.registry import key_syntax
from coverlab.runner.config.axes import Unset
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.interpolation import MISSING, Interpolator, interpolates
from coverlab.runner.config.composition.nested import (
    ABSENT,
    Config,
    get_key,
    leaves,
    merged,
    overlap,
    set_key,
    with_keys,
)
from coverlab.runner.config.file_paths import locate, starting_folders
from coverlab.runner.config.keys import RUN_KEYS, class_defaults, file_keys
from coverlab.runner.config.scip_settings import LOADS_CODE, PRESETS, preset_params, read_set_file
from coverlab.runner.config.spec import (
    SECTIONS,
    Labels,
    Limits,
    RunSpec,
    Seed,
    Solver,
    SolverKeys,
    content_id,
)
from coverlab.runner.config.validation import BadValue, validate

P = TypeVar("P", bound=Params)
Point = Mapping[str, Any]
_SCIP = "solver.params"


@dataclass(frozen=True)
class PlannedRun:
    """`paths` has the path of each input file, by its key and its hash.

    `options` has a hash of what each label stands for, by its group.
    """

    spec: RunSpec
    paths: Mapping[tuple[str, str], str]
    labels: Labels
    options: Mapping[str, str]


class SectionCache:
    """Validates each distinct section, and reads each file, once for a whole sweep."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self._files: dict[Path, InputFile] = {}
        self._found: dict[tuple[str | Path, ...], tuple[str, InputFile]] = {}
        self._valid: dict[tuple[type, str], Any] = {}
        # By the identity of sections, which `_valid` keeps alive.
        self._solvers: dict[int, Solver] = {}
        self._checked: set[int] = set()
        self._settings_ids: dict[InputFile, str] = {}

    def file(self, name: str | Path, folders: Sequence[Path]) -> tuple[str, InputFile]:
        """Where the file was found, and the file."""
        if (asked := (name, *folders)) not in self._found:
            path = locate(name, folders)
            if path not in self._files:
                self._files[path] = InputFile.read(path)
            self._found[asked] = os.path.normpath(path), self._files[path]
        return self._found[asked]

    def validated(self, kind: type[P], name: str, values: dict[str, Any]) -> P:
        known = (kind, json.dumps(values, default=repr, skipkeys=True))
        if known not in self._valid:
            for key, value in leaves(values, name):
                if isinstance(value, str) and value == MISSING:
                    raise BadValue(key, f"{key} has no value yet. Give it as {key}=VALUE.")
            self._valid[known] = validate(kind, name, values)
        section: P = self._valid[known]
        return section

    def check(self, problem: Problem, params: Params) -> None:
        if id(params) not in self._checked:
            problem.check(params)
            self._checked.add(id(params))

    def solver(self, keys: SolverKeys) -> Solver:
        """With the values of the settings file in place of the file."""
        if id(keys) not in self._solvers:
            values = keys.model_dump(exclude={"settings"}, exclude_none=True)
            below = self._settings(keys.settings, values) if keys.settings else {}
            self._solvers[id(keys)] = validate(Solver, "solver", merged(below, values))
        return self._solvers[id(keys)]

    def settings_id(self, file: InputFile) -> str:
        """A hash of the values in a settings file, which its comments do not change."""
        if file not in self._settings_ids:
            settings = read_set_file(file)
            self._settings_ids[file] = content_id([settings.presets, settings.params])
        return self._settings_ids[file]

    def note_rivals(self, spec: RunSpec) -> None:
        """Some of SCIP's parameters do the job of a key, and win."""
        rivals = {
            "randomization/randomseedshift": ("solver.seed", spec.solver.seed),
            "limits/gap": ("limits.gap", spec.limits.gap),
            "limits/memory": ("limits.memory", spec.limits.memory),
        }
        for name, (key, value) in rivals.items():
            if value and name in spec.solver.params:
                self.notices.append(f"SCIP's {name} is set, so SCIP itself ignores {key}.")

    def _settings(self, file: InputFile, keys: dict[str, Any]) -> dict[str, Any]:
        settings = read_set_file(file)
        for name in filter(settings.params.get, LOADS_CODE):
            raise _loads_code(name, file.name)
        if settings.is_dump:
            self.notices.append(
                f"{file.name} lists most of SCIP's parameters, so only those that differ from "
                f"their defaults are used: {len(settings.params)} of them."
            )
        for preset in (p for p in PRESETS if keys.get(p, "default") != "default"):
            implied = preset_params({preset: keys[preset]})
            if lost := [n for n, v in settings.params.items() if implied.get(n, v) != v]:
                self.notices.append(
                    f"{file.name} overrides {len(lost)} of the parameters that "
                    f"solver.{preset}={keys[preset]} sets, such as {lost[0]}."
                )
        return {**settings.presets, "params": settings.params}


class Resolver:
    def __init__(self, block: Block, sections: SectionCache) -> None:
        self._block, self._sections = block, sections
        problem, method = block.problem, block.method
        self._kinds = {"problem": problem.params, "method": method.params}
        self._file_keys = file_keys(problem, method)
        self._defaults = class_defaults(problem, method)
        self.base = _base_config(block)
        rows = [list(row) for axis in block.grid for row in axis.rows]
        self._interpolates = interpolates([self.base, rows])
        self._interpolator = Interpolator(block.references, block.composed.choices)

    def resolved(self, config: Config, part: Config) -> Config:
        """A part of the config, with its interpolations resolved."""
        if not self._interpolates:
            return part
        lookup = _with_both_spellings(merged(self._defaults, config), self._block.references)
        return self._interpolator.resolved(part, lookup, partial(self._derived, config))

    def planned(self, point: Point) -> PlannedRun:
        try:
            return self._planned(point)
        except BadValue as error:
            origin = self._block.origin(error.key)
            raise BadValue(error.key, error.in_full(origin, self._is_swept(error.key))) from None

    def _planned(self, point: Point) -> PlannedRun:
        block, written = self._block, written_config(self.base, point)
        config, paths = self._with_files(written, self.resolved(written, self._taken(written)))
        unset = [key for key, value in point.items() if isinstance(value, Unset)]
        params = self._params("problem", config, unset)
        self._sections.check(block.problem, params)
        keys = self._sections.validated(SolverKeys, "solver", _with_slashes(config["solver"]))
        for name, origin in self._loading_code(keys):
            raise _loads_code(name, origin)
        given = {name for name, value in config["problem"].items() if value is not None}
        spec = RunSpec(
            block.problem.name,
            params,
            block.method.name,
            self._params("method", config, unset),
            validate(Seed, "", {"seed": config.get("seed", 0)}).seed,
            self._sections.solver(keys),
            self._sections.validated(Limits, "limits", config["limits"]),
            tuple(block.problem.assumed(params, given)),
        )
        self._sections.note_rivals(spec)
        labels, options = block.labels, block.option_ids
        if keys.settings and ("solver" not in labels or self._is_swept("solver.settings")):
            names = [labels.get("solver"), Path(keys.settings.name).stem]
            labels = {**labels, "solver": "+".join(filter(None, names))}
        if keys.settings:
            own = options.get("solver", "") + self._sections.settings_id(keys.settings)
            options = {**options, "solver": own}
        return PlannedRun(spec, paths, labels, options)

    def _is_swept(self, key: str) -> bool:
        return any(overlap(key, own) for axis in self._block.grid for own in axis.keys)

    def _taken(self, config: Config) -> Config:
        taken = {name: config[name] for name in RUN_KEYS if name in config}
        for section, kind in self._kinds.items():
            taken[section] = {k: v for k, v in config[section].items() if k in kind.model_fields}
        return taken

    def _derived(self, written: Config, config: Config) -> Config | None:
        """The family's and the method's keys after validation. None if the config is invalid."""
        try:
            config = self._with_files(written, self._taken(config))[0]
            return {s: self._params(s, config, []).model_dump(mode="json") for s in self._kinds}
        except InputError:
            return None

    def _with_files(
        self, written: Config, config: Config
    ) -> tuple[Config, dict[tuple[str, str], str]]:
        files: Config = {}
        paths: dict[tuple[str, str], str] = {}
        for key, takes_several in self._file_keys.items():
            if (value := get_key(config, key)) is None:
                continue
            is_list = takes_several and isinstance(value, list)
            named = value if is_list else [value]
            if not named or not all(isinstance(n, str | Path) and n != MISSING for n in named):
                continue
            folders = starting_folders(key, get_key(written, key), written, self._block.origin)
            if is_list:
                folders.append(Path())
            try:
                found = [self._sections.file(name, folders) for name in named]
            except InputError as error:
                raise BadValue(key, f"{key}: {error}") from None
            files[key] = [file for _, file in found] if is_list else found[0][1]
            paths |= {(key, file.sha256): path for path, file in found}
        return with_keys(config, files), paths

    def _params(self, section: str, config: Config, unset: list[str]) -> Params:
        """A removed key is null if it may be, and has its default otherwise."""
        kind, values = self._kinds[section], config[section]
        if names := [name for name in kind.model_fields if f"{section}.{name}" in unset]:
            with suppress(InputError):
                return self._sections.validated(kind, section, values | dict.fromkeys(names))
        return self._sections.validated(kind, section, values)

    def _loading_code(self, keys: SolverKeys) -> Iterator[tuple[str, Path]]:
        """Such parameters as a Hydra config sets, each with its file."""
        for name in filter(keys.params.get, LOADS_CODE):
            key, composed = f"solver.params.{name}", self._block.composed
            is_axis = self._is_swept(key)
            origin = self._block.origin(key) if is_axis else composed.origin("solver.params")
            if origin and origin in composed.origins.values():
                yield name, origin


def written_config(base: Config, point: Point) -> Config:
    """A block's composed config with the values of one point, before anything is resolved."""
    config = dict(base)
    for given, value in point.items():
        key = _as_written(given, config)
        if isinstance(value, Unset):
            if value.expected is not None and (now := get_key(config, key)) != value.expected:
                shown = "not set" if now is ABSENT else now
                raise InputError(f"Cannot remove {key}={value.expected}: it is {shown}.")
            value = ABSENT
        elif isinstance(value, dict):
            value = merged(get_key(base, key), value)
        _refuse_one_for_all(key, value, base, point)
        set_key(config, key, value)
    return config


def _loads_code(name: str, source: Path | str) -> InputError:
    return InputError(
        f"{source}: {name} can make SCIP load a library, and a config cannot name code to run. "
        f"Give it on the command line, as solver.params.{name}=VALUE."
    )


def _base_config(block: Block) -> Config:
    base = {**{name: {} for name in SECTIONS}, **block.composed.values}
    for section, name in (("problem", block.problem.name), ("method", block.method.name)):
        base[section] = {"name": name} | base[section] | {"name": name}
    return base


def _refuse_one_for_all(key: str, value: Any, base: Config, point: Point) -> None:
    """One file's value would replace the value that the user means for the other files."""
    outer = key.rpartition(".")[0]
    if value is not ABSENT and key_syntax(outer).per_file:
        shared = point.get(outer, get_key(base, outer))
        if isinstance(shared, str | int | float) and shared != MISSING:
            raise InputError(
                f"{outer}={shared} applies to all files, so it cannot be combined with {key}. Set "
                f"{outer}=null, and give each file its own value."
            )


def _with_both_spellings(config: Config, references: Iterable[str]) -> Config:
    """Lets an interpolation name a SCIP parameter with dots or with slashes."""
    keys = (key for key in references if key.startswith(_SCIP) and get_key(config, key) is ABSENT)
    return with_keys(config, {key: get_key(config, _as_written(key, config)) for key in keys})


def _with_slashes(solver: Config) -> Config:
    """Hydra's grammar has no slashes in keys, so its users nest SCIP's names."""
    if not isinstance(params := solver.get("params"), dict):
        return solver
    flat: Config = {}
    for key, value in leaves(params):
        if (name := key.replace(".", "/")) in flat:
            raise InputError(
                f"{_SCIP} has {name} both nested and with slashes. Use only one of the two forms."
            )
        flat[name] = value
    return solver | {"params": flat}


def _as_written(key: str, config: Config) -> str:
    """A SCIP parameter in the spelling that the config has it in."""
    if not key.startswith(f"{_SCIP}."):
        return key
    name = key.removeprefix(f"{_SCIP}.")
    nested, slashed = (f"{_SCIP}.{name.replace(a, b)}" for a, b in ("/.", "./"))
    return slashed if get_key(config, nested) is ABSENT else nested
