"""Opens a table of sensors, and keeps what the user must be told about how it was read."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError, suggest
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import POSITION_ROLES, read_crs
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.problem_tables import check_columns, check_layer, own_kml_layer
from coverlab.inputs.tables.formats import NoRows
from coverlab.inputs.tables.header import BLANKS
from coverlab.inputs.tables.options import OptionNames
from coverlab.inputs.tables.roles import columns_for, columns_named, is_known, normal
from coverlab.inputs.tables.table import Table, open_table

Match = Literal["number0", "number1", "id", "position"]
SETTINGS = ("sector", "type", "diameter", "bearing", "tilt", "range", "side")
ROLES = (*POSITION_ROLES, "z", "site", *SETTINGS, "chosen")

# The last is a lone line of names. With a digit it is rather a list, as in "site 3, 5".
_IS_A_TABLE = re.compile(
    rb"(?i)\0|\b(FeatureCollection|kml)\b|\A(?=\D*\Z)\D*?\b(site|id|name|x|lat|latitude)\b"
)
_MOST_TITLE_ROWS = 20

# Columns that say whether a row is a sensor, or how many it stands for.
_CHOSEN = ("chosen", "selected", "used", "open")
_AMOUNTS = ("count", "quantity", "qty", "amount", "sensors", "cameras")
_WORDS = dict.fromkeys(("true", "yes", "y", "x"), 1.0) | dict.fromkeys(("false", "no", "n"), 0.0)
# A solver's binary variables are as far from whole as in its solution files.
_TOLERANCE = 1e-4


class _CheckOptions(OptionNames):
    """The config keys apply to the instance, so advice on this table names `check`'s options."""

    crs = "--crs"
    layer = "--layer"
    how_to_choose_layer = "Choose one with --layer NAME."
    how_to_add_header = "Add a first row that names the columns, as site or x,y."

    def column(self, role: str) -> str:
        return f"--column {role}"

    def set_column(self, role: str, name: str) -> str:
        return shlex.join(["--column", f"{role}={name}"])

    def or_skip(self, fix: str, way: str = "") -> str:
        return f"{fix} or remove the row."


_OPTION_NAMES = _CheckOptions()


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on how to read the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    layer: str | None = None
    match: str | None = None

    @classmethod
    def of(
        cls,
        columns: Mapping[str, str] | None,
        crs: str | int | None,
        layer: str | None,
        match: str | None,
    ) -> Self:
        try:
            system = None if crs is None else read_crs(crs)
        except ValueError as error:
            raise InputError(f"--crs: {error}.") from None
        return cls(columns or {}, system, layer, match)

    def __post_init__(self) -> None:
        if self.match not in (None, *get_args(Match)):
            raise InputError(f"--match {self.match}: {suggest(str(self.match), get_args(Match))}")
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"--column {role} is not a role. {suggest(role, ROLES)}")


@dataclass
class PlacementTable:
    """One row for each sensor. Iterating gives each row as text, by the names of its columns."""

    table: Table
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    read_as: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[dict[str, str]]:
        header = self.table.header
        columns = (self.table.column(own).cells.tolist() for own in range(len(header)))
        return (dict(zip(header, row, strict=True)) for row in zip(*columns, strict=True))

    def has(self, role: str) -> bool:
        """Whether there is such a column, with anything in it."""
        return self.table.has(role) and not self.table.blank(role).all()

    def indices(self, role: str, count: int) -> list[int]:
        """Each row's sector or type. With only one to choose from, it needs no column."""
        table = self.table
        if count == 1 and not self.has(role):
            return [0] * len(table)
        values = table.numbers(role)
        cause = f"is not a {role} number: they run from 0 to {count - 1}"
        table.refuse(~np.isin(values, np.arange(count)), role, cause, "Number them from 0.")
        if values.min() > 0 and not table.has(f"{role}_name"):
            self.notes.append(f"The {role}s in {table.name} were assumed to be numbered from 0.")
        return list(values.astype(int).tolist())

    @property
    def is_our_own(self) -> bool:
        """Whether it is laid out as --out writes it, with a site and then its place."""
        return {"site", "x"} <= set(self.table.header)

    @property
    def counted_from_zero(self) -> str:
        return (
            f"The sites in {self.table.name} were assumed to be numbered from 0, as in coverlab's "
            "own output. If the first site is 1, add --match number1."
        )

    def rows(self, marked: NDArray[np.bool_]) -> str:
        return self.table.origin.name_rows(marked)


def open_placement(
    file: InputFile, options: ReadOptions, usual_columns: Mapping[str, str]
) -> PlacementTable | None:
    """None for a table with no rows. `usual_columns` are the names in the instance's own files."""
    columns = {role: name for role, name in usual_columns.items() if role in ROLES}
    layer = options.layer or own_kml_layer(file)
    try:
        table = open_table(file, columns | dict(options.columns), layer, _OPTION_NAMES)
    except NoRows:
        if not _IS_A_TABLE.search(file.data):  # a lone row of data is no empty table
            raise no_header(file.name) from None
        return None
    table = _below_titles(table)
    check_columns(options.columns, [table], _OPTION_NAMES)
    check_layer(options.layer, [table], _OPTION_NAMES)
    table = _chosen_rows(table)
    return PlacementTable(table, options) if len(table) else None


def no_header(name: str) -> InputError:
    return InputError(
        f"{name} needs a first row that names its columns, such as site, id or x,y, and then a "
        "row for each sensor."
    )


def _below_titles(table: Table) -> Table:
    """The readers know a header by its several names, so they miss that of a list of sites."""

    def names_sites(names: Sequence[str]) -> bool:
        given = (table.named_columns.get(role) for role in ("site", "id"))
        is_usual = any(columns_for(names, role) for role in ("site", "id"))
        return is_usual or any(columns_named(names, name) for name in given if name)

    first, *others = table.sheet.columns
    if table.sheet.geometry or names_sites(table.header):
        return table
    top = first.cells[table.rows[:_MOST_TITLE_ROWS]].tolist()
    row = next((row for row, cell in enumerate(top) if cell and names_sites([cell])), None)
    if row is None or any((own.cells[table.rows[row] :] != "").any() for own in others):
        return table
    note = f"The rows above {table.place(row)} of {table.name} were read as a title."
    named = replace(table, sheet=replace(table.sheet, header=[top[row], *[""] * len(others)]))
    return named.where(np.arange(len(table)) > row).with_note(note)


def _chosen_rows(table: Table) -> Table:
    """A solver's script often lists every site, with a 1 for those that it chose."""
    for role in filter(table.has, _CHOSEN):
        marks, blank = _marks(table.text(role)), table.blank(role)
        if np.isnan(marks[~blank]).all() and not table.has_named(role):
            continue
        fix = "Write 1 or 0, or rename the column if every row is a sensor."
        table.refuse(np.isnan(marks) & ~blank, role, "is neither yes nor no", fix)
        chosen = marks == 1
        note = (
            f"Only the {chosen.sum():,} of {len(table):,} rows that are marked in the column "
            f"{table.title(role)!r} were read as sensors."
        )
        return table if chosen.all() else table.where(chosen).with_note(note)
    return table


def notes_on_marks(table: Table, roles: Iterable[str]) -> Iterator[str]:
    """Notes on columns that may have been meant so. Those of the `roles` mean something else."""
    header = table.header
    taken = {column for role in roles for column in columns_for(header, role)}
    taken |= {table.require(role) for role in table.named_columns if table.has_named(role)}
    # Without a y, an x is the usual name of a model's binary variable.
    lone = [] if columns_for(header, "y") else columns_for(header, "x")
    for column, title in enumerate(header):
        if not title or (column not in lone and (column in taken or is_known(title))):
            continue
        cells = table.sheet.columns[column].cells[table.rows].tolist()
        marks = _marks(cell for cell in cells if cell not in BLANKS)
        if (marks == 1).all():
            continue
        finding = (
            f"Each row of {table.name} was read as one sensor, regardless of the column {title!r}."
        )
        if set(marks.tolist()) == {0, 1}:
            yield f"{finding} If that column marks the sensors, add --column chosen=NAME."
        elif normal(title) in (*_AMOUNTS, *_CHOSEN):
            yield f"{finding} Give each sensor a row, and remove the other rows."


def _marks(cells: Iterable[str]) -> Floats:
    """1 for yes, 0 for no, and NaN for anything else."""
    values = np.array([_value(cell.casefold()) for cell in cells])
    return np.select([np.abs(values - own) <= _TOLERANCE for own in (0, 1)], [0, 1], np.nan)


def _value(word: str) -> float:
    try:
        return _WORDS[word] if word in _WORDS else float(word.replace(",", "."))
    except ValueError:
        return np.nan
