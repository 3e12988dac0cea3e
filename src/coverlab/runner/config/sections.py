"""Validates each distinct section of a config, and reads each file, once for a whole sweep."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from coverlab.core.errors import InputError
from coverlab.core.problem import Params, Problem
from coverlab.inputs.files import InputFile
from coverlab.runner.config.common_keys import Solver, SolverKeys
from coverlab.runner.config.composition.interpolation import MISSING
from coverlab.runner.config.composition.nested import leaves, merged
from coverlab.runner.config.file_paths import locate
from coverlab.runner.config.scip_params import LOADS_CODE, PRESETS, preset_params
from coverlab.runner.config.set_file import read_set_file
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.config.validation import BadValue, validate

P = TypeVar("P", bound=Params)


class Sections:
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
            raise loads_code(name, file.name)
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


def loads_code(name: str, source: Path | str) -> InputError:
    return InputError(
        f"{source}: {name} can make SCIP load a library, and a config cannot name code to run. "
        f"Give it on the command line, as solver.params.{name}=VALUE."
    )
