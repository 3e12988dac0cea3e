"""Plain text for the terminal. Users' text is never read as markup or as control codes."""

import contextlib
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from coverlab.cli.options import DEFAULT_STORE
from coverlab.core.wording import count as count

_RUN_NUMBERS = ("time", "objective", "bound", "gap")
_STAGES = {"building": "preparing", "judging": "checking"}

Run = Mapping[str, Any]


def number(value: Any, digits: int = 8) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:,.{digits}g}"
    return f"{value:,}" if type(value) is int else str(value)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"


def seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}"


def clock(seconds: float) -> str:
    # A limit may be too large for a timedelta.
    whole = str(timedelta(seconds=int(seconds))) if seconds < 1e9 else f"{seconds:g} s"
    return whole.removeprefix("0:")


def note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr)


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # as with `2>&1 | head`, or a closed terminal
        print(printable(text), file=sys.stderr)


def run_names(problem: str, method: str, labels: Mapping[str, str]) -> tuple[str, str]:
    return _labelled(problem, labels, "problem"), _labelled(method, labels, "method", "solver")


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, right: Sequence[str] = ()
) -> str:
    """Aligned columns that are never cut. Those named in `right` are aligned to the right."""
    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    align = [str.rjust if name in right else str.ljust for name in header]
    return "\n".join(
        "  ".join(
            pad(cell, width) for pad, cell, width in zip(align, line, widths, strict=True)
        ).rstrip()
        for line in lines
    )


def listed(heading: str, lines: Sequence[str], most: int = 5) -> str:
    more = [f"and {len(lines) - most:,} more"] if len(lines) > most else []
    return "\n  ".join([heading, *map(printable, lines[:most]), *more])


def kept_placements(run_ids: Sequence[str], store: Path) -> str:
    heading = f"The best placement so far was saved for {count(len(run_ids), 'interrupted run')}:"
    return listed(heading, [command_line("show", store, run_id) for run_id in run_ids], 10)


def contradictions(sentences: Sequence[str], most: int = 5) -> str:
    return listed(f"Found {count(len(sentences), 'contradiction')} between runs.", sentences, most)


def command_line(command: str, store: Path, *words: str) -> str:
    """A command to type next, on the same store."""
    option = [] if store == DEFAULT_STORE else ["--store", str(store)]
    dashes = ["--"] if any(word.startswith("-") for word in words) else []
    parts = [*option, *dashes, *words] if dashes else [*words, *option]
    return shlex.join(["coverlab", command, *parts])


def running_table(runs: Sequence[Run]) -> str:
    """Of runs as `coverlab.status` gives them. The keys come last, where a terminal cuts them."""
    rows = [[run["run_id"], *_names(run), *_numbers(run), " ".join(run["swept"])] for run in runs]
    return table(["run_id", "problem", "method", *_RUN_NUMBERS, ""], rows, right=_RUN_NUMBERS)


def running_lines(runs: Sequence[Run]) -> list[str]:
    lines = []
    for run in runs:
        parts = list(map(" ".join, zip(_RUN_NUMBERS, _numbers(run), strict=True)))
        numbers = ", ".join([_STAGES.get(run["stage"], parts[0]), *parts[1:]])
        name = " ".join([run["run_id"], *_names(run), *run["swept"]])
        lines.append(printable(f"  {name}: {numbers}").replace("\n", " "))
    return lines


def _names(run: Run) -> tuple[str, str]:
    return run_names(run["problem"], run["method"], run["labels"])


def _numbers(run: Run) -> list[str]:
    time = " ".join(filter(None, [_STAGES.get(run["stage"]), clock(run["seconds"])]))
    values = (number(run[name]) for name in ("objective", "bound"))
    return [time, *values, percent(run["gap"])]


def _labelled(name: str, labels: Mapping[str, str], *groups: str) -> str:
    """A family or a method, with the named options that chose it: `rlt (fine)`."""
    names = [labels[group] for group in groups if group in labels]
    return f"{name} ({', '.join(names)})" if names else name
