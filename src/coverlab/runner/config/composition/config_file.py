"""One YAML file: a Hydra config, or an experiment written as grids."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from coverlab.runner.config.composition.yaml_file import parse_yaml, yaml_text

ENDINGS = (".yaml", ".yml")
_GLOBAL = re.compile(r"\s*#\s*@package\s+_global_\s")


@dataclass(frozen=True)
class ConfigFile:
    path: Path
    text: str
    content: Any

    @classmethod
    def read(cls, path: Path) -> Self:
        text = yaml_text(path)
        return cls(path, text, parse_yaml(text, path))

    @property
    def is_global(self) -> bool:
        """Whether it starts with Hydra's `# @package _global_`."""
        return bool(_GLOBAL.match(self.text + "\n"))

    @property
    def comment(self) -> str:
        """Its first comment before any key, or nothing."""
        found = re.match(r"(?:\s*#\s*@.*)*\s*#\s*([^@\s].*)", self.text)
        return found[1].strip() if found else ""

    @property
    def lists_grids(self) -> bool:
        content = self.content
        return isinstance(content, list) or (isinstance(content, dict) and "grids" in content)

    @property
    def is_for_hydra(self) -> bool:
        """Tells the two kinds of experiment apart. A grid chooses its family by `problem: NAME`."""
        content = self.content or {}
        if self.lists_grids or not isinstance(content, dict):
            return False
        if {"defaults", "hydra"} & content.keys():
            return True
        return self.is_global and isinstance(content.get("problem", {}), dict)


def without_ending(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(ENDINGS) else name
