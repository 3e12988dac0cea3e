"""From a point of a grid to a run: its values set, resolved, read from files and validated."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.runner.config.axes import Unset
from coverlab.runner.config.block import Block
from coverlab.runner.config.common_keys import Limits, Seed, SolverKeys
from coverlab.runner.config.composition.interpolation import MISSING, interpolates
from coverlab.runner.config.composition.interpolator import Interpolator
from coverlab.runner.config.composition.nested import (
    Config,
    get_key,
    merged,
    overlap,
    with_keys,
)
from coverlab.runner.config.file_paths import starting_folders
from coverlab.runner.config.keys import RUN_KEYS, class_defaults, file_keys
from coverlab.runner.config.scip_params import LOADS_CODE
from coverlab.runner.config.sections import Sections, loads_code
from coverlab.runner.config.spec import Labels, RunSpec
from coverlab.runner.config.validation import BadValue, validate
from coverlab.runner.config.written_config import (
    Point,
    base_config,
    with_both_spellings,
    with_slashes,
    written_config,
)


@dataclass(frozen=True)
class Planned:
    """`paths` has the path of each input file, by its key and its hash.

    `options` has a hash of what each label stands for, by its group.
    """

    spec: RunSpec
    paths: Mapping[tuple[str, str], str]
    labels: Labels
    options: Mapping[str, str]


class Resolver:
    def __init__(self, block: Block, sections: Sections) -> None:
        self._block, self._sections = block, sections
        problem, method = block.problem, block.method
        self._kinds = {"problem": problem.params, "method": method.params}
        self._file_keys = file_keys(problem, method)
        self._defaults = class_defaults(problem, method)
        self.base = base_config(block)
        rows = [list(row) for axis in block.grid for row in axis.rows]
        self._interpolates = interpolates([self.base, rows])
        self._interpolator = Interpolator(block.references, block.composed.choices)

    def resolved(self, config: Config, part: Config) -> Config:
        """A part of the config, with its interpolations resolved."""
        if not self._interpolates:
            return part
        lookup = with_both_spellings(merged(self._defaults, config), self._block.references)
        return self._interpolator.resolved(part, lookup, partial(self._derived, config))

    def planned(self, point: Point) -> Planned:
        try:
            return self._planned(point)
        except BadValue as error:
            origin = self._block.origin(error.key)
            raise BadValue(error.key, error.told(origin, self._is_swept(error.key))) from None

    def _planned(self, point: Point) -> Planned:
        block, written = self._block, written_config(self.base, point)
        config, paths = self._with_files(written, self.resolved(written, self._taken(written)))
        unset = [key for key, value in point.items() if isinstance(value, Unset)]
        params = self._params("problem", config, unset)
        self._sections.check(block.problem, params)
        keys = self._sections.validated(SolverKeys, "solver", with_slashes(config["solver"]))
        for name, origin in self._loading_code(keys):
            raise loads_code(name, origin)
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
        labels, options = block.labels, block.stated
        if keys.settings and ("solver" not in labels or self._is_swept("solver.settings")):
            names = [labels.get("solver"), Path(keys.settings.name).stem]
            labels = {**labels, "solver": "+".join(filter(None, names))}
        if keys.settings:
            own = options.get("solver", "") + self._sections.settings_id(keys.settings)
            options = {**options, "solver": own}
        return Planned(spec, paths, labels, options)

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
            try:
                found = [self._sections.file(name, folders + [Path()] * is_list) for name in named]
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
