"""The `conf` folder, composed by Hydra once for each choice of groups."""

import functools
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package. An editable install leaves it in the checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def group_names(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


@functools.cache
def compose_config(problem: str, method: str) -> dict[str, Any]:
    """The defaults of a run. Callers must not change the result."""
    from hydra import compose, initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    choices = {"problem": problem, "method": method}
    # A plug-in has no file here: its defaults come from its parameter class alone.
    overrides = [
        f"{group}={name}" if name in group_names(group) else f"~{group}"
        for group, name in choices.items()
    ]
    # The caller may be a Hydra application itself, whose state must survive.
    hydra = GlobalHydra.instance()
    outer, hydra.hydra = hydra.hydra, None
    try:
        with initialize_config_dir(config_dir=str(CONF), version_base="1.3"):
            config: Any = OmegaConf.to_container(compose("config", overrides), resolve=False)
    finally:
        GlobalHydra.instance().hydra = outer
    return dict(config) | {
        group: config.get(group, {}) | {"name": name} for group, name in choices.items()
    }
