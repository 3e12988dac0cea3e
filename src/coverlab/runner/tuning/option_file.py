"""The winner as an option of Hydra's group `method`, in a folder that `--config-dir` takes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from coverlab.core.errors import InputError
from coverlab.core.wording import one_line
from coverlab.inputs.files import InputFile
from coverlab.runner.config.composition.interpolation import interpolates
from coverlab.runner.config.composition.nested import Config, get_key, leaves, set_key
from coverlab.runner.config.resolver import written_config
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.tuning.study import Case, Setting

_HEADER = "# @package _global_\n# Written by coverlab tune.\n"


@dataclass(frozen=True)
class OptionFile:
    """It is global, so that `method=NAME` brings the solver's settings too."""

    folder: Path
    name: str

    @property
    def path(self) -> Path:
        return self.folder / "method" / f"{self.name}.yaml"

    def check(self) -> None:
        """Only an earlier winner may be overwritten."""
        path = self.path
        if blocking := next((each for each in path.parents if each.is_file()), None):
            raise InputError(f"{blocking} is a file, and --out needs a folder. Give another path.")
        if path.exists() and not (path.is_file() and _HEADER.encode() in path.read_bytes()):
            raise InputError(f"{path} was not written by tune. Give another --out, or move it.")

    def write(self, cases: Sequence[Case], setting: Setting, verdict: str) -> list[str]:
        """Returns notes on the keys that it cannot state."""
        specs, notes = [case.run(setting) for case in cases], []
        values = [dict(_values(spec)) for spec in specs]
        written = written_config(cases[0].resolver.base, cases[0].point)
        config: Config = {"method": {"name": specs[0].method}}
        files: dict[str, bytes] = {}
        for key, value in values[0].items():
            if all(other.get(key) == value for other in values):
                if key in setting or key.startswith("method.") or _is_set(key, value):
                    set_key(config, key, self._literal(value, files))
            elif interpolates(formula := setting.get(key, get_key(written, key))):
                set_key(config, key, formula)
            elif key != "solver.seed":
                notes.append(
                    f"{key} differs between the instances, so it is left out of {self.path.name}."
                )
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        files[self.path.name] = f"{_HEADER}# {one_line(verdict)}\n{text}".encode()
        try:
            for name, data in files.items():
                (self.path.parent / name).parent.mkdir(parents=True, exist_ok=True)
                (self.path.parent / name).write_bytes(data)
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. The search is stored: run the same "
                "command with another --out."
            ) from None
        return notes

    def _literal(self, value: Any, files: dict[str, bytes]) -> Any:
        """A file of the method is copied beside the option, which then names the copy."""
        if isinstance(value, InputFile):
            name = f"{self.name}_files/{value.sha256[:8]}/{Path(value.name).name}"
            files[name] = value.data
            return name
        if isinstance(value, list):
            return [self._literal(item, files) for item in value]
        return value.replace("${", "\\${") if isinstance(value, str) else value


def _values(spec: RunSpec) -> Iterator[tuple[str, Any]]:
    files = {file.sha256: file for file in spec.files()}

    def opened(value: Any) -> Any:
        if isinstance(value, Mapping) and value.keys() == {"file", "sha256"}:
            return files[value["sha256"]]
        return [opened(item) for item in value] if isinstance(value, list) else value

    config = spec.config
    yield from ((f"method.{name}", opened(value)) for name, value in config["method"].items())
    yield from leaves(config["solver"], "solver")


def _is_set(key: str, value: Any) -> bool:
    return value is not None and (key, value) != ("solver.seed", 0)
