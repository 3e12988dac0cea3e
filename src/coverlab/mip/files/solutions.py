"""The solution files of SCIP, Gurobi, HiGHS, CPLEX and CBC, and their values in a model."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.mip.files.flat_model import CONSTANT, SQUARES_OF, FlatModel
from coverlab.mip.program import Values

_Lines = list[tuple[int, str]]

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

# Ten times the loosest default of a solver, which is also above what six digits round away.
_TOLERANCE = 1e-4
_OBJECTIVE_TOLERANCE = 1e-5
# SCIP's readers add such a variable for a quadratic objective, and our .cip files have their own.
_FOR_SQUARES = re.compile(f"quadobjvar$|qmatrixvar$|{SQUARES_OF}")
_SAME_INSTANCE = "Give the overrides or the run id with which the model was exported."


@dataclass
class SolutionFile:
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


def parse_solution(text: str, file: str) -> SolutionFile:
    solution = SolutionFile(file)
    stripped = enumerate(map(str.strip, text.split("\n")), start=1)
    lines = [(number, line) for number, line in stripped if line]
    first = lines[0][1] if lines else ""
    if first.startswith("<"):
        _cplex(solution, text.strip())
    elif first == "Model status":
        _highs_raw(solution, lines)
    elif first == "Columns":
        _highs_pretty(solution, lines)
    elif _OTHER_STYLE.match(first):
        raise InputError(
            f"{file} is in GLPK's format or in HiGHS's old format, which coverlab does not read. "
            "Have HiGHS write it with write_solution_style = 0, 1 or 4."
        )
    elif heading := _CBC_HEADING.fullmatch(first):
        solution.check_status(heading[1])
        solution.objective = solution.number(heading[2])
        _rows(solution, lines[1:], _CBC_ROW)
    else:
        _rows(solution, _without_headings(solution, lines), _PAIR)
    if not solution.values and solution.objective is None:
        raise InputError(f"{file} holds no solution: it lists no variable.")
    return solution


def unknown_names(solution: SolutionFile, model: FlatModel) -> list[str]:
    known = {*model.variables, CONSTANT, *model.row_names}  # CBC can list the rows too
    return [name for name in solution.values if name not in known and not _FOR_SQUARES.match(name)]


def model_values(solution: SolutionFile, model: FlatModel) -> Values:
    """A value for each variable, whole for the integer ones. Those not listed are zero."""
    names, program = model.variables, model.program
    if unknown := unknown_names(solution, model):
        if all(name.startswith("t_") for name in unknown) and unknown[0][2:] in names:
            raise InputError(
                f"{solution.file} is a solution of SCIP's presolved problem, which may lack "
                "sensors. Write the solution of the original problem, with writeBestSol or "
                "`write solution`."
            )
        raise InputError(
            f"{solution.file} has {count(len(unknown), 'variable')} that this instance's model "
            f"lacks, such as {unknown[0][:80]!r}. The model's variables have names like "
            f"{names[0]}. {_SAME_INSTANCE}"
        )
    if solution.complete and (absent := [name for name in names if name not in solution.values]):
        raise InputError(
            f"{solution.file} lacks {count(len(absent), 'variable')} of this instance's model, "
            f"such as {absent[0]}. {_SAME_INSTANCE}"
        )
    given = np.array([solution.values.get(name, 0.0) for name in names])
    values = np.where(program.integer, np.rint(given), given)
    outside = program.integer & ((values < program.lower) | (values > program.upper))
    fractional = np.abs(given - values) > _TOLERANCE
    for wrong, fault in (
        (fractional, "must be an integer. Is this the LP relaxation's solution?"),
        (outside, f"is outside its bounds. {_SAME_INSTANCE}"),
    ):
        if wrong.any():
            column = int(wrong.argmax())
            raise InputError(
                f"{solution.file}: {names[column]} is {given[column]:.10g}, and {fault}"
            )
    return values


def misfits(solution: SolutionFile, model: FlatModel, values: Values) -> Iterator[str]:
    """Instances share their names, so only the numbers show whose solution this is.

    A file without an objective may be a start for a solver, which lists only the sensors.
    """
    if solution.objective is None:
        return
    program, rows = model.program, model.rows
    squares = float(values @ (model.squares @ values))
    objective = float(program.cost @ values) + program.offset + squares
    worse = (solution.objective - objective) * (1 if program.sense == "min" else -1)
    # A variable that bounds the squares may be slack in a solution that is not optimal.
    slack = worse > 0 and any(map(_FOR_SQUARES.match, solution.values))
    size = 1 + float(np.abs(program.cost) @ np.abs(values)) + abs(squares)
    if abs(worse) > _OBJECTIVE_TOLERANCE * size and not slack:
        stated = solution.objective
        yield f"it states the objective {stated:.10g}, but its values give {objective:.10g}"
    activity = rows.matrix @ values
    excess = np.abs(activity - np.clip(activity, rows.lower, rows.upper))
    if (broken := excess > _TOLERANCE * (1 + abs(rows.matrix) @ np.abs(values))).any():
        first = model.row_names[int(broken.argmax())]
        yield f"it violates {count(int(broken.sum()), 'constraint')}, such as {first}"


def _without_headings(solution: SolutionFile, lines: _Lines) -> Iterable[tuple[int, str]]:
    for number, line in lines:
        if status := _STATUS.match(line):
            solution.check_status(status[1] or status[0])
        elif objective := _OBJECTIVE.fullmatch(line):
            if solution.objective is not None:
                raise InputError(f"{solution.file}, line {number}: a second solution starts here.")
            solution.objective = solution.number(objective[1], f", line {number}")
        elif not line.startswith("#"):
            yield number, line


def _rows(
    solution: SolutionFile, lines: Iterable[tuple[int, str]], pattern: re.Pattern[str]
) -> None:
    for number, line in lines:
        if not (row := pattern.fullmatch(line)):
            raise InputError(
                f"{solution.file}, line {number}: {line[:60]!r} is not a variable and its value. "
                "The file is truncated, or is not a solution file from SCIP, Gurobi, HiGHS, "
                "CPLEX or CBC."
            )
        name, value = row.group("name", "value") if pattern.groupindex else row.groups()
        solution.add(name, value, f", line {number}")


def _highs_raw(solution: SolutionFile, lines: _Lines) -> None:
    start = next((at for at, (_, text) in enumerate(lines) if _RAW_COLUMNS.match(text)), len(lines))
    for _, text in lines[:start]:
        solution.check_status(f"{lines[1][1]}, and no solution" if text == "None" else text)
        if objective := _OBJECTIVE.fullmatch(text):
            solution.objective = solution.number(objective[1])
    if not (columns := start < len(lines) and _RAW_COLUMNS.match(lines[start][1])):
        raise solution.cut_short()
    size = int(columns[2])
    if len(lines) <= start + size:
        raise solution.cut_short()
    _rows(solution, lines[start + 1 : start + 1 + size], _RAW_ROW)
    solution.complete = size > 0 and not columns[1]


def _highs_pretty(solution: SolutionFile, lines: _Lines) -> None:
    end = next((index for index, (_, text) in enumerate(lines) if text == "Rows"), len(lines))
    list(_without_headings(solution, [line for line in lines[end:] if ":" in line[1]]))
    if solution.objective is None:
        raise solution.cut_short()
    if any(_PRETTY_BLANK.fullmatch(text) for _, text in lines[2:3]):
        solution.check_status("no solution")
    _rows(solution, lines[2:end], _PRETTY_ROW)
    solution.complete = True


def _cplex(solution: SolutionFile, text: str) -> None:
    try:
        # Entities could expand without limit, and CPLEX declares none.
        root = None if "<!DOCTYPE" in text else ElementTree.fromstring(text)
    except ElementTree.ParseError:
        raise solution.cut_short() from None
    solutions = [] if root is None else list(root.iter("CPLEXSolution"))
    if not solutions:
        raise InputError(f"{solution.file} is XML, but not a CPLEX solution file.")
    if len(solutions) > 1:
        solution.notes.append(
            f"{solution.file} has {len(solutions)} solutions. The first is scored."
        )
    for header in solutions[0].iter("header"):
        solution.check_status(header.get("solutionStatusString", ""))
        if objective := header.get("objectiveValue"):
            solution.objective = solution.number(objective)
    for variable in solutions[0].iter("variable"):
        solution.add(variable.get("name", ""), variable.get("value", ""))
