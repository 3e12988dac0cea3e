"""Tells whether `solver.params` reached SCIP, since a sweep over them otherwise compares noise."""

from collections.abc import Iterator
from typing import Any, Self

from coverlab.core.context import SolverValue
from coverlab.core.problem import Method
from coverlab.runner.config.common_keys import Solver


class WatchedParams(dict[str, SolverValue]):
    """Notices being read, by `Mip` or by a plug-in that sets up SCIP itself."""

    was_read = False
    has_presets = False

    @classmethod
    def of(cls, solver: Solver) -> Self:
        params = cls(solver.for_scip())
        params.has_presets = params.keys() != solver.params.keys()
        return params

    def __getitem__(self, name: str) -> SolverValue:
        self.was_read = True
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        self.was_read = True
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        self.was_read = True
        return super().get(name, default)

    def items(self) -> Any:
        self.was_read = True
        return super().items()

    def notes(self, method: Method) -> list[str]:
        if self.was_read or not self:
            return []
        cause = "ended without calling SCIP" if method.uses_scip else "never calls SCIP"
        ignored = "SCIP's settings" if self.has_presets else "solver.params"
        return [f"{method.name} {cause}, so {ignored} had no effect."]

    def blame(self) -> str | None:
        """The likely reason why a method ended without a placement."""
        limits = [name for name in self if name.startswith("limits/")] if self.was_read else []
        if not limits:
            return None
        return f"SCIP found no placement within {', '.join(limits)} of solver.params."
