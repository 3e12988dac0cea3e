"""Which family and method a composed config names. Code comes from the registry alone."""

from pathlib import Path

from coverlab.core.errors import InputError, suggest
from coverlab.runner.config.composition.composer import Composed
from coverlab.runner.config.composition.folders import registered
from coverlab.runner.config.composition.interpolation import MISSING, interpolates
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.spec import SECTIONS


def check_sections(composed: Composed) -> None:
    for name in SECTIONS:
        if not isinstance(value := composed.values.get(name, {}), dict):
            if interpolates(value):
                raise InputError(
                    f"{name}: {value} must be a single interpolation that refers to a mapping of "
                    "keys."
                )
            raise InputError(
                f"{composed.origin(name)}: in a Hydra config, `{name}` must be a mapping of keys. "
                f"To choose {name}={str(value)[:40]}, name it in the defaults list or "
                "hydra.sweeper.params."
            )


def code_name(composed: Composed, group: str, given: set[str]) -> str | None:
    """The registered name of the family or the method."""
    key, known, choice = f"{group}.name", registered(group), composed.choices.get(group)
    name, where = get_key(composed.values, key), composed.origin(key) or "The config"
    if name in (ABSENT, None, MISSING):
        if choice in (None, MISSING) or choice in known:
            return str(choice) if choice in known else None
        raise InputError(
            f"{group}={choice} does not say which {group} it is a variant of. Start its file with "
            f"a line such as `defaults: [{known[0]}]`."
        )
    if name not in known:
        hint = suggest(str(name), known)
        raise InputError(
            f"{where}: {key} selects the code to run, and there is no {group} {name!r}. {hint} A "
            "variant of an existing one does not need this key. For a plug-in, add --plugin FILE."
        )
    if group in given and choice != name and (choice in known or _is_outside(where, group)):
        raise InputError(
            f"{where} sets {key} to {name}, which would override {group}={choice}. Choose the "
            f"{group} in its defaults list instead."
        )
    return str(name)


def _is_outside(origin: Path | str, group: str) -> bool:
    return isinstance(origin, Path) and group not in origin.parts[:-1]
