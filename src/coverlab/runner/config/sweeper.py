"""What a config's `hydra` node means here: the sweeper's axes, and notes on the rest."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from coverlab.core.errors import InputError
from coverlab.runner.config.axes import Axis, Grid, Pattern, Unset, override
from coverlab.runner.config.composition.composer import Composed
from coverlab.runner.config.composition.interpolation import MISSING, interpolates, resolve
from coverlab.runner.config.composition.nested import ABSENT, get_key, leaves, with_keys
from coverlab.runner.config.overrides import dotted, grid_axis, parse_override, plain_key

PARAMS = "hydra.sweeper.params"
# Where sweeper plug-ins keep their axes. To ignore these would run another sweep than was meant.
_OTHER_AXES = ("grid_params", "list_params", "search_space", "parametrization")
_HONOURED = ("hydra.mode", "hydra.searchpath", PARAMS)


def written_params(composed: Composed) -> dict[str, Any]:
    for name in _OTHER_AXES:
        if get_key(composed.hydra, f"sweeper.{name}") not in (ABSENT, None, {}):
            raise InputError(
                f"hydra.sweeper.{name} belongs to a sweeper plug-in. Give the axes under {PARAMS}."
            )
    params = get_key(composed.hydra, "sweeper.params")
    if params is not ABSENT and not isinstance(params, dict | None):
        raise InputError(f"{PARAMS} must map keys to values, as in `seed: range(5)`.")
    return dict(dotted(params)) if isinstance(params, dict) else {}


def sweeper_axes(composed: Composed, grid: Grid) -> Grid:
    """The axes of hydra.sweeper.params, as far as the grid does not replace them."""
    params, replaced = written_params(composed), {key for axis in grid for key in axis.keys}
    for axis in (axis for axis in grid if PARAMS in axis.keys):
        given = axis.rows[0][axis.keys.index(PARAMS)]
        params = params | dict(dotted(given)) if isinstance(given, dict) else {}
    axes = []
    for key, value in params.items():
        origin = composed.origin(f"{PARAMS}.{key}")
        try:
            if plain_key(key) not in replaced:
                fixed = fixed_values(composed, grid, params) if interpolates(value) else {}
                axes.append(replace(_axis(key, value, fixed, composed), origin=origin))
        except InputError as error:
            raise InputError(f"{origin or PARAMS}: {error}") from None
    return override([], axes)


def fixed_values(composed: Composed, grid: Grid, swept: Iterable[str] = ()) -> dict[str, Any]:
    """The config as far as it is the same in every run of the grid."""
    values = {plain_key(part): MISSING for key in swept for part in key.lstrip("~").split(",")}
    for axis in grid:
        for key, value in zip(axis.keys, axis.rows[0], strict=True):
            varies = axis.varies or isinstance(value, Pattern)
            values[key] = MISSING if varies else ABSENT if isinstance(value, Unset) else value
    plain = {key: value for key, value in values.items() if key not in composed.choices}
    return with_keys(composed.values, plain)


def resolve_text(key: str, text: str, fixed: dict[str, Any], composed: Composed) -> Any:
    """Resolves a text that is no value of the config, under the name of `key` in messages."""
    return resolve(fixed | {"_": text}, [("_", text)], composed.choices, {"_": key})["_"]


def _axis(key: str, value: Any, fixed: dict[str, Any], composed: Composed) -> Axis:
    """An interpolation waits for each run, unless it decides which runs there are."""
    if not isinstance(value, str) or key.startswith("~"):
        return replace(grid_axis(key, value), adds=key.startswith("+"))
    if not interpolates(value):
        return parse_override(f"{key}={value}")
    late = None
    with suppress(InputError):
        late = parse_override(f"{key}={value}")
    try:
        text = resolve_text(key, value, fixed, composed)
        early = parse_override(f"{key}={text}") if isinstance(text, str) else None
    except InputError:
        if late is None:
            raise
        return late
    if early is None:  # a whole value of another kind
        return late or Axis.single(plain_key(key), [text])
    if late is None or "\\${" in value:
        return early
    return (
        late if (len(late.rows), late.is_pattern) == (len(early.rows), early.is_pattern) else early
    )


def hydra_notices(composed: Composed, grid: Grid, honoured: Iterable[str]) -> Iterator[str]:
    chosen = (g for g, choice in composed.choices.items() if choice and g.startswith("hydra/"))
    keys = [
        *(group.replace("/", ".") for group in chosen),
        *(key for key, _ in leaves(composed.hydra, "hydra")),
        *(key for axis in grid for key in axis.keys if key.startswith("hydra.")),
    ]
    read = (*_HONOURED, *honoured)
    ignored = (".".join(key.split(".")[:3]) for key in keys if not key.startswith(read))
    shortest = list(dict.fromkeys(ignored))
    names = [key for key in shortest if key.rpartition(".")[0] not in shortest]
    if str(composed.hydra.get("mode")).upper() == "RUN" and written_params(composed):
        yield (
            f"hydra.mode=RUN is ignored: {PARAMS} always applies. Add the override ~{PARAMS} to "
            "remove it."
        )
    if names:
        yield (
            f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} ignored: coverlab's "
            "scheduler and store do that job (see --workers, --address and --store)."
        )
