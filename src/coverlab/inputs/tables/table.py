"""The one reader of users' tables, in any format, with columns found by their role."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.tables.formats import read_sheet
from coverlab.inputs.tables.header import BLANKS, ends_in_totals, lacks_header
from coverlab.inputs.tables.numbers import first_sign, read_amounts, read_numbers
from coverlab.inputs.tables.options import CONFIG_KEYS, LayerChoice, OptionNames
from coverlab.inputs.tables.roles import columns_for, columns_named, id_like, rarer_columns_for
from coverlab.inputs.tables.sheet import Column, Mask, Origin, Sheet, some
from coverlab.inputs.tables.workbook import unsaved_refusal

# Ends the name of a column in which a leading apostrophe is not part of the text.
ESCAPED = " (escaped)"
# As the name of a role's column, says that the role has none.
OFF = "none"
_YES = ("1", "1.0", "1,0", "true", "yes", "y", "t")
_NO = ("0", "0.0", "0,0", "false", "no", "n", "f")
_COORDINATES = ("x", "y", "z", "lat", "lon")
_NEVER_MONEY = (*_COORDINATES, "nx", "ny", "nz", "id", "site", "target")
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {name: 22.5 * step for step, name in enumerate(_POINTS.split())}


@dataclass(frozen=True)
class Table:
    """Some or all rows of a file: `rows` are their 0-based positions, `lines` their numbers.

    `notes` tell the user what was skipped or assumed on the way. Advice is in terms of the
    `options`.
    """

    name: str
    sheet: Sheet
    rows: NDArray[np.int64]
    lines: NDArray[np.int64]
    named_columns: Mapping[Any, str]
    notes: Sequence[str] = ()
    options: OptionNames = CONFIG_KEYS

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def header(self) -> Sequence[str]:
        return self.sheet.header

    @property
    def origin(self) -> Origin:
        notes = list(self.notes)
        page = self.sheet.guessed_code_page
        if page and self.has("id") and not "".join(self.text("id")).isascii():
            notes.append(
                f"{self.name} does not state its encoding and was read as {page}. "
                "If its ids look wrong, save it as UTF-8."
            )
        return Origin(self.name, self.sheet.unit, self.rows, self.lines, notes)

    def has(self, role: str) -> bool:
        return self.find(role) is not None

    def has_named(self, role: str) -> bool:
        """Whether the user named a column for the role, and this table has it."""
        return bool(self._named(role))

    def is_off(self, role: str) -> bool:
        """Whether the user said that no column has the role, whatever its name."""
        return self.named_columns.get(role) == OFF

    def _named(self, role: str) -> list[int]:
        name = self.named_columns.get(role, OFF)
        if name == OFF:
            return []
        # Beside a geometry's own z, an attribute of that name has a prefix.
        attribute = role == "z" and columns_named(self.header, f"properties/{name}")
        return attribute or columns_named(self.header, name)

    def text(self, role: str) -> list[str]:
        column = self._column(role).cells
        cells: list[str] = column.tolist()
        # Programs write ="007" to keep Excel from dropping the zeros.
        for row in np.flatnonzero(np.strings.startswith(column, '="')).tolist():
            cells[row] = cells[row][2:].removesuffix('"')
        if self.title(role).endswith(ESCAPED):
            return [cell.removeprefix("'") for cell in cells]
        return cells

    def blank(self, role: str) -> Mask:
        cells = self._column(role).cells
        short = np.flatnonzero(np.strings.str_len(cells) <= max(map(len, BLANKS)))
        blank = np.zeros(len(cells), dtype=bool)
        blank[short] = [cell in BLANKS for cell in cells[short].tolist()]
        return blank

    def numbers(self, role: str, default: float | None = None) -> NDArray[np.float64]:
        """The column as finite numbers, or `default` throughout when there is no such column."""
        if default is not None and not self.has(role):
            return np.full(len(self), float(default))
        column = self._column(role)
        if role in _NEVER_MONEY:
            values, ambiguous = read_numbers(column, self.sheet, small=role in ("lat", "lon"))
        else:
            values, ambiguous, foreign = read_amounts(column, self.sheet)
            cause = f"is in a different currency from the first amount, {first_sign(column)}"
            self.refuse(foreign, role, cause, "Convert all amounts to one currency.")
        if np.isfinite(values).all():
            return values
        if role in _COORDINATES:
            fix = self.options.or_skip("Fill in the coordinates")
            self.refuse(self.blank(role), role, "is not a coordinate", fix)
        wrong = ~np.isfinite(values) & ~ambiguous
        self.refuse(wrong, role, "is not a finite number", self._fix_for_text(wrong, role))
        cause = "is ambiguous: its separator could mark either thousands or decimals"
        fix = (
            "Save the file without thousands separators, or with more or fewer than three decimal "
            "places."
        )
        raise self._refusal(ambiguous, role, cause, fix)

    def optional_numbers(self, role: str) -> NDArray[np.float64]:
        """NaN for a blank cell, and throughout when there is no such column."""
        values = np.full(len(self), np.nan)
        if self.has(role) and (filled := ~self.blank(role)).any():
            values[filled] = self.where(filled).numbers(role)
        return values

    def flags(self, role: str, *, default: bool) -> Mask:
        """The column as yes or no, or `default` throughout when there is no such column."""
        if not self.has(role):
            return np.full(len(self), default)
        words = np.array([word.casefold() for word in self.text(role)])
        self.refuse(~np.isin(words, _YES + _NO), role, "is not 1, 0, yes, no, true or false")
        return np.isin(words, _YES)

    def refuse(self, wrong: Mask, role: str, cause: str, fix: str | None = None) -> None:
        """Raises for the rows that `wrong` marks. `cause` continues "the value …"."""
        if wrong.any():
            raise self._refusal(wrong, role, cause, fix or "Correct or remove the row.")

    def where(self, keep: Mask) -> "Table":
        return replace(self, rows=self.rows[keep], lines=self.lines[keep])

    def naming(self, **names: str) -> "Table":
        """The table with these columns, by role, as if the user had named them."""
        return replace(self, named_columns={**self.named_columns, **names})

    def with_note(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def notes_on(self, roles: Iterable[str]) -> list[str]:
        """The choices that were made to read these roles' columns as numbers."""
        found = (self.find(role) for role in roles if role not in _NEVER_MONEY)
        return [
            f"The column {self.header[column]!r} in {self.name} was read as amounts in {sign}."
            for column in dict.fromkeys(found)
            if column is not None and (sign := first_sign(self.sheet.columns[column]))
        ]

    def place(self, row: int) -> str:
        """Where the user finds a row, such as "line 7"."""
        return f"{self.sheet.unit} {self.lines[row]}"

    def listing(self) -> str:
        """The column names. One that the user gave to a role is lost to the others, and says so."""
        roles = {c: f" (as {role})" for role in self.named_columns for c in self._named(role)}
        return some([repr(n[:40]) + roles.get(c, "") for c, n in enumerate(self.header) if n], 20)

    def find(self, role: str) -> int | None:
        """The position of the role's column. The user's name for it comes before the usual ones."""
        if self.has_named(role) or self.is_off(role):
            columns = self._named(role)
        elif role == "z" and self.sheet.geometry and self.sheet.geometry.flat:
            columns = []
        elif role == "id":
            columns = columns_for(self.header, role)[:1] or self._likely_id()
        else:
            taken = {column for own in self.named_columns for column in self._named(own)}
            free = ["" if column in taken else name for column, name in enumerate(self.header)]
            columns = columns_for(free, role)
            if not columns and self.sheet.geometry is None:
                columns = rarer_columns_for(free, role)
        cells = [self.sheet.columns[column].cells for column in columns]
        if any((other != cells[0]).any() for other in cells[1:]):
            names = list(dict.fromkeys(self.header[column] for column in columns))
            keys = " or ".join(self.options.set_column(role, name) for name in names)
            fix = f"Choose with {keys}" if len(names) > 1 else "Rename one"
            raise InputError(f"{self.name} has two columns for {role!r}. {fix}.")
        return columns[0] if columns else None

    def _fix_for_text(self, wrong: Mask, role: str) -> str | None:
        """A number with something beside it is a column's habit, not one row's fault."""
        cells = self._column(role).cells[wrong][:1].tolist()
        if not any(map(str.isdigit, "".join(cells))):
            return None
        if role in ("lat", "lon"):
            return "Write decimal degrees alone, negative for south and west."
        return "Write the number alone, without a unit, currency or other sign."

    def _likely_id(self) -> list[int]:
        """A column such as camera_id, unless it names groups of rows as ward_id would."""
        for column in id_like(self.header):
            sample = self.sheet.columns[column].cells[:1000].tolist()
            if len(set(sample)) > 0.8 * len(sample):
                return [column]
        return []

    def require(self, role: str) -> int:
        """The position of the role's column, which the table must have."""
        column = self.find(role)
        if column is None:
            raise InputError(
                f"{self.name} has no column for {role!r}; its columns are {self.listing()}. "
                f"Rename one, or name it with {self.options.column(role)}=NAME."
            )
        return column

    def title(self, role: str) -> str:
        """The name of the role's column."""
        return self.header[self.require(role)]

    def _column(self, role: str) -> Column:
        return self.column(self.require(role))

    def column(self, position: int) -> Column:
        """A column's cells in this table's rows."""
        column = self.sheet.columns[position]
        if column.unsaved:
            raise unsaved_refusal(f"{self.name}, column {self.header[position]!r}", column.unsaved)
        whole = len(self) == len(column.cells)
        return column if whole else column.take(self.rows)

    def _refusal(self, wrong: Mask, role: str, cause: str, fix: str) -> InputError:
        row = int(np.argmax(wrong))
        cell = str(self._column(role).cells[row])
        fault = f"{cell[:60]!r} {cause}" if cell else "the cell is empty"
        if (others := wrong & (self.lines != self.lines[row])).any():
            fault += f" (also {self.origin.name_rows(others)})"
        return InputError(f"{self.name}, {self._cell(row, role)}: {fault}. {fix}")

    def _cell(self, row: int, role: str) -> str:
        return f"{self.place(row)}, column {self.title(role)!r}"


def read_table(
    file: InputFile, columns: Mapping[Any, str] | None = None, layer: str | None = None
) -> Table:
    """Reads a table. `columns` maps a role to the user's own name for that column.

    `layer` chooses among the layers or worksheets of a file that has several.
    """
    return open_table(file, columns or {}, layer, CONFIG_KEYS)


def open_table(
    file: InputFile, columns: Mapping[Any, str], layer: str | None, options: OptionNames
) -> Table:
    """As `read_table`, for a caller whose user gives these settings under other names."""
    name = file.name
    sheet = read_sheet(file, name, LayerChoice(layer, options))
    if lacks_header(sheet, columns):
        raise InputError(f"{name} has no header row. {options.how_to_add_header}")
    rows = np.arange(len(sheet.lines))
    table = Table(name, sheet, rows, sheet.lines, columns, sheet.notes, options)
    if ends_in_totals(sheet):
        note = f"A row of totals in {name} was ignored: {table.place(-1)}."
        return table.where(rows < rows[-1]).with_note(note)
    return _without_pathway_nodes(table)


def _without_pathway_nodes(table: Table) -> Table:
    """GTFS lists junctions and boarding areas among its stops, and asks no position of them."""
    if not {"stop_lat", "location_type"} <= set(table.header):
        return table
    kinds = table.column(table.header.index("location_type")).cells
    unplaced = table.column(table.header.index("stop_lat")).cells == ""
    nodes = unplaced & ((kinds == "3") | (kinds == "4"))
    if nodes.all() or not nodes.any():
        return table
    return table.where(~nodes).with_note(
        f"Nodes and boarding areas with no position in {table.name} were left out: "
        f"{table.origin.name_rows(nodes)}."
    )


def compass_point(bearing: float) -> str:
    return _POINTS.split()[round(bearing / 22.5) % 16]


def read_bearings(table: Table, needed: Mask, role: str = "bearing") -> NDArray[np.float64]:
    """In degrees, or as compass points such as NNE. Only the `needed` rows must have one."""
    values = np.array([_COMPASS.get(cell.strip().upper(), np.nan) for cell in table.text(role)])
    if (numeric := needed & np.isnan(values)).any():
        values[numeric] = table.where(numeric).numbers(role)
    table.refuse(np.abs(values) > 360, role, "is not a compass bearing in degrees")
    return values
