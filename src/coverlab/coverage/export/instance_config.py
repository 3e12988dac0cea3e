"""The config that solves an instance's tables."""

import json
import re
from collections.abc import Mapping
from typing import Any

from coverlab.runner.config.spec import RunSpec


def config_text(spec: RunSpec, keys: Mapping[str, Any]) -> str:
    """A primary config that builds on coverlab's own. It leaves the method to the command line."""
    fields = type(spec.problem_params).model_fields
    lines = [
        f"# The instance {spec.instance_id} of the {spec.problem} family, as tables.",
        "# To solve it: coverlab solve config.yaml",
        "defaults:",
        "  - config",
        f"  - override problem: {spec.problem}",
        "  - _self_",
        "",
        f"seed: {spec.seed}",
        "",
        "problem:",
    ]
    for key, value in keys.items():
        if isinstance(value, list) and value:
            lines += [f"  {key}:", *(f"    - {_yaml(item)}" for item in value)]
        elif value is not None or key not in fields or fields[key].default is not None:
            lines.append(f"  {key}: {_yaml(value)}")
    return "\n".join([*lines, ""])


def _yaml(value: Any) -> str:
    """Text is always quoted, since YAML readers differ on which words are numbers."""
    if isinstance(value, Mapping):
        pairs = (f"{_key(str(key))}: {_yaml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):  # Hydra would resolve ${…}
        value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())


def _key(name: str) -> str:
    return name if name.isidentifier() else json.dumps(name, ensure_ascii=False)
