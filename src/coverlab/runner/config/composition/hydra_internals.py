"""Hydra's composition over our folders. No other module uses Hydra's private interface.

The public `compose` would read files with YAML 1.1, import what a search path names, and share its
state and resolvers with a caller that is a Hydra application itself.
"""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType, ValueType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from hydra.version import VersionBase, setbase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

Choice = str | list[str] | None
# Gives a fresh config by its name, and its package header. None if there is none.
Loaded = tuple[DictConfig, dict[str, str | None]]
Load = Callable[[str], Loaded | None]
_LOCK = threading.RLock()
_PARSER = OverridesParser.create()


@dataclass(frozen=True)
class Composition:
    """`layers` has the name and the package of each config, in the order of merging."""

    values: dict[str, Any]
    layers: list[tuple[str, str]]
    choices: dict[str, Choice]


def compose(
    load: Load, primary: str, choices: Mapping[str, Choice], appended: Mapping[str, Choice]
) -> Composition:
    """A choice of None removes the group. Interpolations are left as they are written."""
    overrides = [
        *(_override(OverrideType.ADD, key, value) for key, value in appended.items()),
        *(
            _override(OverrideType.DEL if value is None else OverrideType.CHANGE, key, value)
            for key, value in choices.items()
        ),
    ]
    repository = _Repository(load)
    with _LOCK, _version_base(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on a missing _self_, whose place is well defined
        found = create_defaults_list(repository, primary, overrides, True, skip_missing=True)
        loader = ConfigLoaderImpl(ConfigSearchPathImpl())
        config = loader._compose_config_from_defaults_list(found.defaults, repository)
    values: Any = OmegaConf.to_container(config, resolve=False)
    layers = [(str(entry.config_path), entry.package or "") for entry in found.defaults]
    return Composition(values, layers, {**found.overrides.known_choices, **choices})


def header_of(text: str) -> dict[str, str | None]:
    return ConfigSource._get_header_dict(text)


def parse_value(text: str) -> tuple[Any, Callable[[], Iterator[Any]] | None]:
    """A value in the override grammar, and for a sweep a function that lists it."""
    parsed = _PARSER.parse_override(f"key={text}")
    return parsed._value, parsed.sweep_iterator if parsed.is_sweep_override() else None


@contextmanager
def only_resolvers(resolvers: Mapping[str, Callable[..., Any]]) -> Iterator[None]:
    """OmegaConf's own and these. Those of the calling program, such as a real eval, are hidden."""
    with _LOCK:
        outer = BaseContainer._resolvers
        try:
            if not _RESOLVERS:
                OmegaConf.clear_resolvers()
                _RESOLVERS.update(BaseContainer._resolvers)
            BaseContainer._resolvers = dict(_RESOLVERS)
            for name, resolver in resolvers.items():
                OmegaConf.register_new_resolver(name, resolver)
            yield
        finally:
            BaseContainer._resolvers = outer


_RESOLVERS: dict[str, Any] = {}


@contextmanager
def _version_base() -> Iterator[None]:
    outer = VersionBase.instance().version_base
    setbase("1.3")
    try:
        yield
    finally:
        VersionBase.instance().version_base = outer


def _override(kind: OverrideType, key: str, value: Choice) -> Override:
    group, _, package = key.partition("@")
    return Override(kind, group, ValueType.ELEMENT, value, package or None, f"{key}={value}")


class _Repository(ConfigRepository):
    def __init__(self, load: Load) -> None:
        self.sources, self._load = [], load
        self._loaded: dict[str, ConfigResult | None] = {}

    def load_config(self, config_path: str) -> ConfigResult | None:
        if config_path not in self._loaded:
            result = None
            if found := self._load(config_path):
                config, header = found
                entries = self._extract_defaults_list(config_path, config)
                defaults = self._create_defaults_list(config_path, entries)
                result = ConfigResult("coverlab", config_path, config, header, defaults)
            self._loaded[config_path] = result
        return self._loaded[config_path]

    def config_exists(self, config_path: str) -> bool:
        return self.load_config(config_path) is not None

    def group_exists(self, config_path: str) -> bool:
        return True  # only choices of groups are passed to Hydra

    def get_schema_source(self) -> Any:
        return _NoSchemas()


class _NoSchemas:
    def load_config(self, config_path: str) -> None:
        raise ConfigLoadError(config_path)
