"""Tables of distances in other layouts than site, target, distance.

Those are the wide matrix, and the origin-destination tables of QGIS, QNEAT3, ArcGIS and r5r.
"""

import itertools
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.tables.header import is_total
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.roles import (
    columns_for,
    columns_named,
    corner_role,
    id_like,
    is_known,
    normal,
)
from coverlab.inputs.tables.sheet import TEXT, Column, Mask
from coverlab.inputs.tables.table import Table

# Tools that list no pair of a point with itself, where both ends are one layer.
_NEIGHBOURS = (("InputID", "TargetID"), ("IN_FID", "NEAR_FID"))
_ROUTES = (("OriginID", "DestinationID"), ("OriginOID", "DestinationOID"), ("from_id", "to_id"))
_NAMES = ("OriginName", "DestinationName")
_COST = re.compile(
    r"(near|total)?dist(ance)?(k?m|mi|ft|feet|miles|(kilo)?met(er|re)s)?|traveltime(p\d+)?"
    r"|total(cost|length|\w*time\w*|hours|minutes|seconds|feet|miles|(kilo)?met(er|re)s)"
)
_BLANK_WITHOUT_ROUTE = re.compile(r"(total|network)cost|traveltime(p\d+)?")
_OTHER = {"site": "target", "target": "site"}
_INFINITE = ("inf", "+inf", "infinity", "+infinity", "∞")
_SAMPLE = 50
# More columns than these are seldom those of a table of pairs.
_NARROW = 8
# What else such a table may call its columns.
_PAIR_WORD = re.compile(
    r"(from|to|orig(in)?|dest(ination)?|src|dst|start|end|input|near|in|node|point|zone|tract|f?id"
    r"|oid|geoid|name|index|rank|code|total|travel|driv(e|ing)|walk(ing)?|network|road|shape|time"
    r"|duration|cost|len(gth)?|dist(ance|ancia)?|value|min(ute)?s?|sec(ond)?s?|hours?|km|miles?"
    r"|met(er|re)s?|site|target|facility|demand|von|nach|zeit|entfernung|origen|destino|origine"
    r"|de|vers)+[ms]?"
)


def with_od_columns(table: Table) -> Table:
    """Names the columns of such a table, as far as the user or their usual names do not."""
    ends = _ends(table, *_NEIGHBOURS, *_ROUTES)
    names = _ends(table, _NAMES)
    if names and all(_are_alike(table, *own) for own in zip(ends, names, strict=False)):
        ends = names
    if not ends:
        return table
    origin, destination = (table.header[column] for column in ends)
    site, target = table.find("site"), table.find("target")
    if site is None and not table.has_named("target"):
        table = table.with_note(
            f"The origins in {table.name} were read as the sites. If they are the targets, set "
            f"problem.columns.site={destination} problem.columns.target={origin}."
        )
    if site == ends[1] or target == ends[0]:
        origin, destination = destination, origin
    for role, name in (("site", origin), ("target", destination)):
        if not (table.has(role) or role in table.named_columns):
            table = table.naming(**{role: name})
    if table.has("distance") or "distance" in table.named_columns:
        return table
    # ArcGIS calls any cost Total_ and its name.
    costs = [n for n in table.header if _COST.fullmatch(normal(n)) or normal(n).startswith("total")]
    if len(costs) > 1:
        choices = " or ".join(shlex.quote(f"problem.columns.distance={name}") for name in costs)
        raise InputError(
            f"{table.name} has several columns that may be the distance. Choose with {choices}."
        )
    return table.naming(distance=costs[0]) if costs and _COST.fullmatch(normal(costs[0])) else table


def blank_is_no_route(table: Table) -> bool:
    """QNEAT3 and r5r leave the cost empty where they find no route."""
    name = normal(table.title("distance"))
    return bool(_ends(table, *_ROUTES) and _BLANK_WITHOUT_ROUTE.fullmatch(name))


def infinite(table: Table, role: str) -> Mask:
    """Routing programs write "inf" where there is no route."""
    cells = table.column(table.require(role)).cells
    found = ~np.strings.isdigit(np.strings.lstrip(cells, ".,0123456789") + "0")
    found[found] = [cell.casefold() in _INFINITE for cell in cells[found].tolist()]
    return found


def omits_own_pairs(table: Table) -> bool:
    return bool(_ends(table, *_NEIGHBOURS))


def _ends(table: Table, *pairs: tuple[str, str]) -> list[int]:
    """The columns of the first pair that the table has."""
    found = ([c for name in pair for c in columns_named(table.header, name)] for pair in pairs)
    return next((columns for columns in found if len(columns) == 2), [])


def _are_alike(table: Table, numbers: int, names: int) -> bool:
    """ArcGIS numbers the places anew, so their names are better ids, if each has its own."""
    pairs = set(zip(*(table.column(c).cells.tolist() for c in (numbers, names)), strict=True))
    return all(len({pair[side] for pair in pairs} - {""}) == len(pairs) for side in (0, 1))


@dataclass(frozen=True)
class _Melted(Table):
    """A row for each cell of a matrix, whose columns are the places of the role `across`."""

    across: str = "target"

    def _cell(self, row: int, role: str) -> str:
        if role == "weight":
            return f"the weight of {self.text('target')[row]!r}"
        if role == "distance":
            return f"{self.place(row)}, column {self.text(self.across)[row]!r}"
        return "the header" if role == self.across else f"{self.place(row)}, the first column"


@dataclass(frozen=True)
class _Matrix:
    """The `body` lacks the row of weights. Its column `first` has the `labels` of the rows.

    `columns` are the positions of those with distances, and `names` their names.
    """

    whole: Table
    body: Table
    first: int
    columns: Sequence[int]
    labels: list[str]
    names: list[str]
    weight_column: int | None
    weight_row: int | None

    @classmethod
    def of(cls, table: Table) -> "_Matrix":
        first, *columns = _filled(table)
        found = _weights_among([table.header[c] for c in columns], table)
        weight_column = None if found is None else columns.pop(found)
        if len(columns) > 2 and is_total(table.header[columns[-1]]):
            totals = table.header[columns.pop()]
            table = table.with_note(f"A column of totals in {table.name} was ignored: {totals!r}.")
        weight_row = _weights_among(table.column(first).cells.tolist(), table)
        body = table.where(np.arange(len(table)) != weight_row)
        labels, names = body.column(first).cells.tolist(), [table.header[c] for c in columns]
        return cls(table, body, first, columns, labels, names, weight_column, weight_row)

    @property
    def corner(self) -> str:
        return self.whole.header[self.first]


def as_long(table: Table, sites: Table | None, targets: Table | None) -> Table:
    """The table with a row for each pair. `sites` and `targets` may show which way it runs."""
    if _names_long_columns(table):
        return table
    matrix = _Matrix.of(table)
    if not (matrix.names and matrix.labels):
        return matrix.whole
    known = {"site": _cells(sites), "target": _cells(targets)}
    _refuse_pairs(matrix, known)
    _check_names(table, matrix.labels, matrix.names)
    if matrix.names == matrix.labels:
        _check_halves(matrix.body, matrix.columns)
    body, down = _orient(matrix, known)
    return _with_weights(_melt(body, matrix.first, matrix.columns, down), matrix, down)


def _refuse_pairs(matrix: _Matrix, known: dict[str, set[str]]) -> None:
    """Raises unless the table is plainly a matrix, and not one of pairs with unknown names."""
    table, names, labels, corner = matrix.whole, matrix.names, matrix.labels, matrix.corner
    if len(names) > 1 and set(names) == set(labels):
        return
    are_places = any(own.issuperset(names) for own in known.values())
    # In a matrix without row names, the first distances would pass for them.
    by_keys = _by_keys(table, matrix.first)
    heads_names = by_keys or corner_role(corner) or is_known(corner) or id_like([corner])
    has_names = heads_names or not corner or not all(map(is_number, labels))
    has_names = has_names or any(own.issuperset(labels) for own in known.values())
    if not (has_names and (are_places or _is_matrix(matrix.body, matrix.first, matrix.columns))):
        missing = "target" if table.has("site") else "site"
        raise InputError(
            f"{table.name} has no column for {missing!r}; its columns are {table.listing()}. If "
            f"each row is one pair, name it with problem.columns.{missing}=NAME. If it is a "
            "matrix, its first column must name the rows, under the heading site or target."
        )


def _orient(matrix: _Matrix, known: dict[str, set[str]]) -> tuple[Table, str]:
    """The body with notes on which way it runs, and the role of its rows."""
    body, corner = matrix.body, matrix.corner
    weights = {"target": matrix.weight_column, "site": matrix.weight_row}
    by_weights = [role for role, position in weights.items() if position is not None]
    sure = _by_names(matrix.labels, matrix.names, known) or _by_keys(matrix.whole, matrix.first)
    down = sure or corner_role(corner) or next(iter(by_weights), "site")
    if by_weights and down not in by_weights:
        if not sure:
            raise InputError(
                f"{body.name}: each row is a {down}, but then the weights would belong to the "
                f"sites. {_how_to_turn(corner, down)} Or remove the weights."
            )
        body = body.with_note(f"The weights in {body.name} belong to the sites, and were ignored.")
    sides = f"its rows are {down}s and its columns are {_OTHER[down]}s"
    note = f"{body.name} was read as a matrix: {sides}."
    return body.with_note(note if sure else f"{note} {_how_to_turn(corner, down)}"), down


def _with_weights(melted: Table, matrix: _Matrix, down: str) -> Table:
    """Adds each pair's weight, if the matrix has weights for its targets."""
    table, body, columns = matrix.whole, matrix.body, matrix.columns
    if down == "target" and matrix.weight_column is not None:
        each = np.repeat(np.arange(len(body)), len(columns))
        name = table.header[matrix.weight_column]
        cells = body.column(matrix.weight_column).take(each)
    elif down == "site" and matrix.weight_row is not None:
        row = table.where(np.arange(len(table)) == matrix.weight_row)
        each = np.tile(np.arange(len(columns)), len(body))
        name, cells = str(row.column(matrix.first).cells[0]), _by_rows(row, columns).take(each)
    else:
        return melted
    header, filled = [*melted.header, name], [*melted.sheet.columns, cells]
    return replace(melted, sheet=replace(melted.sheet, header=header, columns=filled))


def _filled(table: Table) -> list[int]:
    """The columns, without a workbook's margin, or the position and key that a GIS adds."""
    columns = enumerate(zip(table.header, table.sheet.columns, strict=True))
    filled = [c for c, (name, column) in columns if name or (column.cells != "").any()]
    if table.sheet.geometry:
        filled = filled[3:] if table.header[2:3] == ["z"] else filled[2:]
    return filled[1:] if [table.header[c] for c in filled[:2]] == ["fid", "ID"] else filled


def _names_long_columns(table: Table) -> bool:
    """The first cell of a matrix may be any one of the three names."""
    found = [table.find(role) for role in ("site", "target", "distance")]
    first = next(iter(_filled(table)), 0)
    named = [column for column in found if column is not None]
    return len(named) > 1 or any(c != first for c in named) or len(_filled(table)) < 2


def _is_matrix(table: Table, first: int, columns: Sequence[int]) -> bool:
    """Whether nothing speaks for a table of pairs. If anything does, the user is asked."""
    names, body = [table.header[c] for c in columns], [table.column(c) for c in columns[:_SAMPLE]]
    if any(map(_holds_text, body)):
        return False
    bare = (re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())[:60] for name in names)
    words = sum(bool(is_known(w) or corner_role(w) or _PAIR_WORD.fullmatch(w)) for w in bare)
    if len(names) > _NARROW or all(map(is_number, names)):
        return words < 2
    if len(names) < 2 or words or len(set(table.column(first).cells.tolist())) < len(table):
        return False
    is_told = corner_role(table.header[first]) or _by_keys(table, first)
    return bool(is_told) or not any(_may_be_pairs(*own) for own in itertools.combinations(body, 2))


def _holds_text(column: Column) -> bool:
    """One wrong cell is a typing error, which the refusal should name."""
    cells = column.cells[:_SAMPLE].tolist()
    text = [c for c in cells if c and not re.fullmatch(r"(?i)#?n/?an?|null|none|-|\+?inf\w*|∞", c)]
    return bool(text) and not any(re.match(r"[\W\d]*\d", cell) for cell in text)


def _may_be_pairs(first: Column, second: Column) -> bool:
    """Beside a column of row numbers, ids repeat in runs or make most pairs, each only once."""
    ends, rows = (first.cells.tolist(), second.cells.tolist()), len(first.cells)
    counts, runs = [len(set(end)) for end in ends], (len([*itertools.groupby(e)]) for e in ends)
    is_once = len(set(zip(*ends, strict=True))) == rows > max(counts)
    return is_once and (2 * min(runs) <= rows or counts[0] * counts[1] <= 2 * rows)


def _weights_among(names: Sequence[str], table: Table) -> int | None:
    name = None if table.is_off("weight") else table.named_columns.get("weight")
    found = columns_named(names, name) if name else columns_for(names, "weight")
    return found[0] if found else None


def _cells(places: Table | None) -> set[str]:
    """What a table may call its places: any cell but their positions and weights."""
    if places is None:
        return set()
    numbers = [places.find(role) for role in ("x", "y", "z", "lat", "lon", "weight")]
    others = (c for c in range(len(places.header)) if c not in numbers)
    return {cell for c in others for cell in places.sheet.columns[c].cells.tolist()}


def _by_names(labels: list[str], names: list[str], known: dict[str, set[str]]) -> str | None:
    """The role of the rows, if the other tables lack fewer of the names that way round."""

    def misses(down: str) -> float:
        sides = ((labels, known[down]), (names, known[_OTHER[down]]))
        return sum(len(set(side) - own) / len(side) for side, own in sides if own)

    return None if misses("site") == misses("target") else min(_OTHER, key=misses)


def _by_keys(table: Table, first: int) -> str | None:
    roles = [role for role in _OTHER if table.has_named(role) and table.find(role) == first]
    return roles[0] if roles else None


def _how_to_turn(corner: str, down: str) -> str:
    role = _OTHER[down]
    key = f"set problem.columns.{role}={corner}"
    fix = key if corner.isidentifier() else f"write {role} in its first cell"
    return f"If the rows are {role}s, {fix}."


def _check_names(table: Table, labels: list[str], names: list[str]) -> None:
    if "" in names:
        raise InputError(f"{table.name}: a column of the matrix has no name. Name or remove it.")
    for noun, side in (("columns", names), ("rows", labels)):
        name, count = Counter(side).most_common(1)[0]
        if name and count > 1:
            raise InputError(
                f"{table.name} has {count} {noun} called {name[:60]!r}. In a matrix, rename or "
                "remove one. If each row is one pair, name the columns with problem.columns.site, "
                "problem.columns.target and problem.columns.distance."
            )


def _check_halves(table: Table, columns: Sequence[int]) -> None:
    """Skipping the blanks of a road atlas's triangle would make every road one-way."""
    blank = np.column_stack([table.column(c).cells == "" for c in columns])
    above = np.triu(np.ones_like(blank), 1)
    halves = blank[above], blank.T[above]
    if len(columns) > 2 and any(a.all() and not b.any() for a, b in (halves, halves[::-1])):
        raise InputError(
            f"{table.name} has distances on one side of its diagonal only. "
            "Fill in the other side, with inf where there is no route."
        )


def _by_rows(table: Table, columns: Sequence[int]) -> Column:
    parts = [table.column(column) for column in columns]
    cells, exact = [part.cells for part in parts], [part.exact for part in parts]
    return Column(np.column_stack(cells).ravel(), np.column_stack(exact).ravel())


def _melt(table: Table, first: int, columns: Sequence[int], down: str) -> _Melted:
    row, column = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    names = Column.of_text(np.array([table.header[c] for c in columns], dtype=TEXT))
    lines = table.lines[row]
    corner = table.header[first]
    header = [down, _OTHER[down], corner if columns_for([corner], "distance") else "distance"]
    cells = [table.column(first).take(row), names.take(column), _by_rows(table, columns)]
    sheet = replace(table.sheet, header=header, columns=cells, lines=lines, units=(), geometry=None)
    named = {role: name for role, name in table.named_columns.items() if role == "weight"}
    rows = np.arange(len(lines))
    return _Melted(table.name, sheet, rows, lines, named, table.notes, across=_OTHER[down])
