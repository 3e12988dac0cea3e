"""coverlab list"""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli.display import table
from coverlab.cli.options import PluginOption

if TYPE_CHECKING:
    from coverlab.problems.base import Params


def command(
    problem: Annotated[
        str | None, typer.Argument(metavar="[PROBLEM]", help="Show this family's keys.")
    ] = None,
    plugin: PluginOption = None,
) -> None:
    """List families, methods, experiments, and each key with its default and meaning."""
    from coverlab.api.request import plugged_in

    with plugged_in(plugin or []):
        print("\n\n".join(_overview() if problem is None else _family(problem)))


def _overview() -> list[str]:
    from coverlab.problems.registry import get_problem, problem_names
    from coverlab.sweep.experiment import load_experiment
    from coverlab.sweep.hydra_conf import group_names
    from coverlab.sweep.keys import COMMON

    families = [
        row
        for problem in map(get_problem, problem_names())
        for row in (
            (problem.name, problem.summary),
            ("", "methods: " + ", ".join(method.name for method in problem.methods)),
        )
    ]
    experiments = [(name, load_experiment(name).description) for name in group_names("experiment")]
    return [
        table(["PROBLEM", ""], families),
        table(["EXPERIMENT", ""], experiments),
        _keys(COMMON),
        "`coverlab list PROBLEM` shows a family's methods and keys.",
    ]


def _family(name: str) -> list[str]:
    from coverlab.problems.registry import get_problem
    from coverlab.sweep.keys import COMMON

    problem = get_problem(name)
    methods = [(m.name, "exact" if m.exact else "heuristic", m.summary) for m in problem.methods]
    return [
        f"{problem.name}: {problem.summary}",
        table(["METHOD", "", ""], methods),
        _keys({"problem.": problem.params, **COMMON}),
        *(
            f"With method={method.name}:\n{_keys({'method.': method.params})}"
            for method in problem.methods
            if method.params.model_fields
        ),
    ]


def _keys(sections: dict[str, type["Params"]]) -> str:
    from coverlab.sweep.keys import fields_of

    rows = []
    for key, field in fields_of(sections):
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        shown = default if isinstance(default, str) else json.dumps(default, default=str)
        rows.append((key, "-" if default is None else shown, field.description or ""))
    return table(["KEY", "DEFAULT", "MEANING"], rows)
