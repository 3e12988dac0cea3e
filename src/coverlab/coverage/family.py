"""What the families of sensors share in their declarations and in their config keys.

A family is a package with these modules. Each imports only those above it.

    params      the config keys
    instance    `build` and `check`
    evaluate    `evaluate` and `reading`
    plot        `plot` and `survey`
    exchange    `export_tables` and `read_placement`
    greedy      `solve`, apart from the other baselines so that it loads no solver
    baselines   `solve_compact`, `solve_highs` and `named_model`
    published   the methods of the family's paper, if it has one
    tuned       `solve`
"""

import re
from dataclasses import replace
from typing import Any

from pydantic import Field

from coverlab.core.problem import Deferred, KeySyntax, Method, Params, Problem
from coverlab.inputs.maps.keys import POSITION_ROLES, settled_keys
from coverlab.inputs.tables.roles import among_roles

_USUAL_PARTS = {
    "check": "instance:check",
    "build": "instance:build",
    "evaluate": "evaluate:evaluate",
    "reading": "evaluate:reading",
    "plot": "plot:plot",
    "survey": "plot:survey",
    "tables": "exchange:export_tables",
    "placement": "exchange:read_placement",
    "model": "baselines:named_model",
}
_RAY_CASTER = Deferred("coverlab.coverage.geometry.casters:libraries")
_WKT = re.compile(r'\s*\w+\["')
_KEY_SYNTAX = {
    "columns": KeySyntax(names=True),  # a column may be named 2020, or Pop(2020)
    "crs": KeySyntax(per_file=True, is_one_value=lambda text: bool(_WKT.match(text))),
    "layer": KeySyntax(per_file=True),
    "spacing": KeySyntax(per_file=True),
    "types": KeySyntax(is_entry=lambda entry: "cost" in entry or "range" in entry),
}


class Family:
    """Declares the family in a package, without importing any of its modules.

    Keyword arguments are fields of `Method` or `Problem`, and take the place of the usual ones.
    """

    def __init__(self, package: str) -> None:
        self._package = package

    def part(self, name: str) -> Deferred:
        """A function of the family, given as "module:function"."""
        return Deferred(f"{self._package}.{name}")

    def problem(self, **fields: Any) -> Problem:
        usual: dict[str, Any] = {
            "name": self._package.rpartition(".")[2],
            **{role: self.part(name) for role, name in _USUAL_PARTS.items()},
            "key_syntax": _KEY_SYNTAX,
            "libraries": _RAY_CASTER,
            "relaxed_metric": "off_grid",
        }
        return Problem(**usual | fields)

    def tuned(self, summary: str, **fields: Any) -> Method:
        return self._method("tuned", summary, "tuned:solve", fields)

    def compact(self, summary: str, **fields: Any) -> Method:
        return self._method("compact", summary, "baselines:solve_compact", fields)

    def highs(self, summary: str, **fields: Any) -> Method:
        fields = {"uses_scip": False} | fields
        return self._method("highs", summary, "baselines:solve_highs", fields)

    def greedy(self, summary: str, **fields: Any) -> Method:
        fields = {"exact": False, "uses_scip": False} | fields
        return self._method("greedy", summary, "greedy:solve", fields)

    def _method(self, name: str, summary: str, solve: str, fields: dict[str, Any]) -> Method:
        return replace(Method(name, summary, self.part(solve)), **fields)


class FamilyParams(Params):
    """The steps with which a family's validator settles its keys, and thereby a run's id.

    A family declares `crs`, `layer` and the other keys of `inputs.maps.keys` itself: inherited
    keys would come first in every config and listing.
    """

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _default(self, **defaults: Any) -> None:
        """Sets those of the keys that are null."""
        self._set(**{key: value for key, value in defaults.items() if getattr(self, key) is None})

    def _clear(self, *keys: str) -> None:
        """For keys that have no effect, which must not count towards the id."""
        self._set(**dict.fromkeys(keys))

    def _settle_file_keys(self, *files: str) -> None:
        """Checks the keys that say how to read `files`, and clears them if no file is given."""
        self._set(**settled_keys(self, *files))
        if not any(getattr(self, key) for key in files):
            self._clear(*{"skip_blank", "earth_radius"}.intersection(type(self).model_fields))


def columns_key(example: str, *roles: str) -> Any:
    """The key `columns`, for tables that have positions and these further roles."""
    key: Any = Field(None, description=f"Your own column names, as in problem.columns.{example}.")
    key.metadata.append(among_roles(*POSITION_ROLES, *roles))
    return key
