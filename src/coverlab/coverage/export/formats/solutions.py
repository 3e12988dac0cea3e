"""The names and values in a solution file of SCIP, Gurobi, HiGHS, CPLEX or CBC."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.etree import ElementTree

from coverlab.core.errors import InputError

Lines = list[tuple[int, str]]

_OBJECTIVE = re.compile(r"(?:#?\s*objective(?:\s+value)?\s*[:=]|=obj=|objective\s)\s*(\S+)", re.I)
_STATUS = re.compile(r"(?:solution|model) status\s*:\s*(.*)|(no solution available|=infeas=)", re.I)
_NO_SOLUTION = re.compile(r"infeas|unbounded|not set|no (integer )?solution", re.I)
_CBC_HEADING = re.compile(r"(.*?)\s+-\s+objective value\s+(\S+)", re.I)
_PAIR = re.compile(r"(\S+)\s+(\S+)(?:\s+\(obj:[^)]*\))?")
_CBC_ROW = re.compile(r"(?:\*\*)?\s*\d+\s+(\S+)\s+(\S+)\s+\S+")
_RAW_COLUMNS = re.compile(r"# Columns (-?)(\d{1,10})")  # the sparse style has the minus
_RAW_ROW = re.compile(r"(\S+)\s+(\S+)(?:\s+\d+)?")
_PRETTY_ROW = re.compile(
    r"\d+\s+(?:[A-Z]{2}\s+)?\S+\s+\S+\s+(?P<value>\S+)\s+(?:.*\s)?(?P<name>\S+)"
)
_OTHER_STYLE = re.compile(r"(c )?Problem:|\d+ \d+ : Number of columns and rows")
_PRETTY_BLANK = re.compile(r"(\S+\s+){3}([A-Za-z]+\s+)?\S+")


@dataclass
class Listed:
    """What a file states. `complete` says that its format lists the zeros too."""

    file: str
    values: dict[str, float] = field(default_factory=dict)
    objective: float | None = None
    complete: bool = False
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, text: str, where: str = "") -> None:
        if name in self.values:
            raise InputError(
                f"{self.file}{where}: {name[:80]} has a second value. A file must hold only one "
                "solution."
            )
        self.values[name] = self.number(text, where)

    def number(self, text: str, where: str = "") -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise InputError(f"{self.file}{where}: {text[:40]!r} is not a finite number.")
        return value

    def check_status(self, status: str) -> None:
        if _NO_SOLUTION.search(status):
            raise InputError(f"{self.file} holds no solution. It says: {status[:80]}")

    def cut_short(self) -> InputError:
        return InputError(f"{self.file} is truncated or damaged. Have the solver write it again.")


def listed_values(text: str, file: str) -> Listed:
    listed = Listed(file)
    stripped = enumerate(map(str.strip, text.split("\n")), start=1)
    lines = [(number, line) for number, line in stripped if line]
    first = lines[0][1] if lines else ""
    if first.startswith("<"):
        _cplex(listed, text.strip())
    elif first == "Model status":
        _highs_raw(listed, lines)
    elif first == "Columns":
        _highs_pretty(listed, lines)
    elif _OTHER_STYLE.match(first):
        raise InputError(
            f"{file} is in GLPK's format or in HiGHS's old format, which coverlab does not read. "
            "Have HiGHS write it with write_solution_style = 0, 1 or 4."
        )
    elif heading := _CBC_HEADING.fullmatch(first):
        listed.check_status(heading[1])
        listed.objective = listed.number(heading[2])
        _rows(listed, lines[1:], _CBC_ROW)
    else:
        _rows(listed, _without_headings(listed, lines), _PAIR)
    if not listed.values and listed.objective is None:
        raise InputError(f"{file} holds no solution: it lists no variable.")
    return listed


def _without_headings(listed: Listed, lines: Lines) -> Iterable[tuple[int, str]]:
    for number, line in lines:
        if status := _STATUS.match(line):
            listed.check_status(status[1] or status[0])
        elif objective := _OBJECTIVE.fullmatch(line):
            if listed.objective is not None:
                raise InputError(f"{listed.file}, line {number}: a second solution starts here.")
            listed.objective = listed.number(objective[1], f", line {number}")
        elif not line.startswith("#"):
            yield number, line


def _rows(listed: Listed, lines: Iterable[tuple[int, str]], pattern: re.Pattern[str]) -> None:
    for number, line in lines:
        if not (row := pattern.fullmatch(line)):
            raise InputError(
                f"{listed.file}, line {number}: {line[:60]!r} is not a variable and its value. "
                "The file is truncated, or is not a solution file from SCIP, Gurobi, HiGHS, "
                "CPLEX or CBC."
            )
        name, value = row.group("name", "value") if pattern.groupindex else row.groups()
        listed.add(name, value, f", line {number}")


def _highs_raw(listed: Listed, lines: Lines) -> None:
    start = next((at for at, (_, text) in enumerate(lines) if _RAW_COLUMNS.match(text)), len(lines))
    for _, text in lines[:start]:
        listed.check_status(f"{lines[1][1]}, and no solution" if text == "None" else text)
        if objective := _OBJECTIVE.fullmatch(text):
            listed.objective = listed.number(objective[1])
    if not (columns := start < len(lines) and _RAW_COLUMNS.match(lines[start][1])):
        raise listed.cut_short()
    count = int(columns[2])
    if len(lines) <= start + count:
        raise listed.cut_short()
    _rows(listed, lines[start + 1 : start + 1 + count], _RAW_ROW)
    listed.complete = count > 0 and not columns[1]


def _highs_pretty(listed: Listed, lines: Lines) -> None:
    end = next((index for index, (_, text) in enumerate(lines) if text == "Rows"), len(lines))
    list(_without_headings(listed, [line for line in lines[end:] if ":" in line[1]]))
    if listed.objective is None:
        raise listed.cut_short()
    if any(_PRETTY_BLANK.fullmatch(text) for _, text in lines[2:3]):
        listed.check_status("no solution")
    _rows(listed, lines[2:end], _PRETTY_ROW)
    listed.complete = True


def _cplex(listed: Listed, text: str) -> None:
    try:
        # Entities could expand without limit, and CPLEX declares none.
        root = None if "<!DOCTYPE" in text else ElementTree.fromstring(text)
    except ElementTree.ParseError:
        raise listed.cut_short() from None
    solutions = [] if root is None else list(root.iter("CPLEXSolution"))
    if not solutions:
        raise InputError(f"{listed.file} is XML, but not a CPLEX solution file.")
    if len(solutions) > 1:
        listed.notes.append(f"{listed.file} has {len(solutions)} solutions. The first is scored.")
    for header in solutions[0].iter("header"):
        listed.check_status(header.get("solutionStatusString", ""))
        if objective := header.get("objectiveValue"):
            listed.objective = listed.number(objective)
    for variable in solutions[0].iter("variable"):
        listed.add(variable.get("name", ""), variable.get("value", ""))
