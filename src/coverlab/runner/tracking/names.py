"""Names a run in MLflow by its method and its swept values: `rlt tangents=5 n_sites=20 seed=3`."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from coverlab.runner.config.spec import Labels, shown_keys

# The method's own keys come first, since MLflow's table cuts the end off a long name.
_ORDER = ("method", "solver", "problem", "limits", "seed")
_SHORTENED = ("problem.", "method.", "solver.params.")
_LONGEST_NAME, _LONGEST_VALUE = 250, 60


def swept_keys(runs: Iterable[tuple[Mapping[str, Any], Labels]]) -> set[str]:
    """What tells the runs apart, from their configs and labels, each as "scope key".

    A named option stands for its values, so they count only where they vary under one name.
    """
    first: dict[tuple[str, str, str | None], dict[str, Any]] = {}
    options: dict[str, set[str | None]] = {}
    swept: set[str] = set()
    for config, labels in runs:
        flat = shown_keys(config, labels)
        for section, values in _sections(flat).items():
            scope = _scope(flat, section)
            seen = first.setdefault((scope, section, labels.get(section)), values)
            if values != seen:
                swept |= {f"{scope} {k}" for k in values | seen if values.get(k) != seen.get(k)}
            options.setdefault(section, set()).add(labels.get(section))
        options.setdefault("family", set()).add(flat["problem"])
    return swept | {f"* {section}" for section, names in options.items() if len(names) > 1}


def run_name(config: Mapping[str, Any], labels: Labels, swept: Collection[str]) -> str:
    flat = shown_keys(config, labels)
    parts = [labels.get("method", flat["method"])]
    if "* family" in swept and not ("* problem" in swept and "problem" in labels):
        parts.append(flat["problem"])
    parts += [labels[name] for name in _ORDER[1:] if name in labels and f"* {name}" in swept]
    return _cut(" ".join([*parts, *swept_values(config, labels, swept)]), _LONGEST_NAME)


def swept_values(config: Mapping[str, Any], labels: Labels, swept: Collection[str]) -> list[str]:
    """Each as key=value, with the key cut to its last part if that is clear."""
    flat = shown_keys(config, labels)
    shown = {
        key: value
        for section, values in _sections(flat).items()
        for key, value in values.items()
        if f"{_scope(flat, section)} {key}" in swept
    }
    uses = Counter(map(_short, shown))
    return [f"{k if uses[_short(k)] > 1 else _short(k)}={_text(v)}" for k, v in shown.items()]


def config_keys(swept: Collection[str]) -> list[str]:
    """The swept keys without their scopes."""
    scoped = (each.partition(" ") for each in sorted(swept))
    return list(dict.fromkeys(key for scope, _, key in scoped if scope != "*"))


def _sections(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {name: {} for name in _ORDER}
    for key, value in flat.items():
        if value is not None and key not in ("problem", "method"):
            sections[key.partition(".")[0]][key] = value
    return sections


def _scope(flat: Mapping[str, Any], section: str) -> str:
    return f"{flat['problem']}/{flat['method']}" if section == "method" else str(flat["problem"])


def _short(key: str) -> str:
    return next((key.removeprefix(start) for start in _SHORTENED if key.startswith(start)), key)


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
    return _cut(text, _LONGEST_VALUE)


def _cut(text: str, length: int) -> str:
    """Keeps both ends, since files and seeds differ at the end."""
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"
