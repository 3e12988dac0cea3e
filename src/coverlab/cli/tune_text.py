"""What `tune` prints before it starts and at the end."""

import dataclasses
import json
import shlex
from collections.abc import Sequence
from pathlib import Path

from coverlab.api.tune import TuningResult
from coverlab.cli import display
from coverlab.cli.closing import next_steps, trouble_text
from coverlab.core.wording import score_text
from coverlab.runner.driver.tune_plan import TuningPlan
from coverlab.runner.report.runs import value_text
from coverlab.runner.report.tuning import best_trials, state_text, trial_name, trials_text

_MOST_SHOWN = 5


def plan_text(plan: TuningPlan) -> str:
    tuning, (trials, seconds) = plan.so_far(), dataclasses.astuple(plan.budget)
    bounds = [display.count(trials, "trial")] if trials else []
    bounds += [f"{seconds:,g} s"] if seconds else []
    lines = [
        f"{tuning.experiment}: tuning {tuning.method} for at most {' or '.join(bounds)}, on "
        f"{display.count(tuning.search_instances, 'instance')}, with "
        f"{tuning.held_out_instances:,} more held out.",
        *(f"  {key}={values}" for key, values in tuning.space.items()),
        f"The score is {tuning.score_meaning}. Lower is better.",
    ]
    if begun := len(tuning.trials) - 1:
        lines.append(f"The store already has {display.count(begun, 'trial')} of this search.")
    return display.printable("\n".join(lines))


def json_text(plan: TuningPlan, result: TuningResult | None = None) -> str:
    """Without a result, only what the search would be."""
    tuning = plan.fresh
    facts = {"experiment", "method", "metric", "space", "search_instances", "held_out_instances"}
    content = tuning.model_dump(include=facts)
    if result:
        content |= dataclasses.asdict(result)
        content["runs"] |= {"total": len(content["runs"].pop("run_ids"))}
    return json.dumps(content, default=str)


def closing_text(
    plan: TuningPlan, result: TuningResult, store: Path, plugins: Sequence[Path]
) -> str:
    tuning, runs = plan.so_far(), result.runs
    keys = list(tuning.trials[0].values)
    rows = [
        [trial_name(t), state_text(t, tuning), score_text(t.score)]
        + [value_text(t.values[key]) for key in keys]
        for t in best_trials(tuning, _MOST_SHOWN)
    ]
    header = ["", "", "score", *(key.removeprefix("solver.params.") for key in keys)]
    parts = [
        f"{runs.experiment}: {trials_text(tuning)} {display.count(len(runs.run_ids), 'run')}, "
        f"{runs.computed:,} computed now.",
        display.table(header, rows, right=header[2:]),
        *trouble_text(runs),
    ]
    if result.overrides:
        parts.append(f"The winner, as overrides:\n  {shlex.join(result.overrides)}")
    parts.append(result.verdict)
    steps = [
        (
            display.command_line("report", store, runs.experiment),
            "plot the search and each key's importance",
        )
    ]
    if result.option:
        parts.append(f"Wrote {plan.option.path}.")
        words = [word for path in plugins for word in ("--plugin", str(path))]
        words += ["--config-dir", str(result.config_dir), f"method={result.option}"]
        family = plan.split.cases[0].default.problem
        steps.append(
            (shlex.join(["coverlab", "solve", *words, f"problem={family}"]), "use the winner")
        )
    return display.printable("\n\n".join([*parts, next_steps(steps)]))
