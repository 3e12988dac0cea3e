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

from coverlab.errors import InputError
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
from coverlab.inputs.tables.sheet import TEXT, Column, Mask, Sheet, Strings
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
# More columns than these are seldom those of a long table.
_NARROW = 8
_LONG_NAME = re.compile(
    r"(?:from|to|orig(?:in)?|dest(?:ination)?|source|src|dst|start|end|site|target|facility|demand"
    r"|customer|client|input|near|in|node|point|zone|tract|f?id|oid|geoid|name|index|rank|code"
    r"|total|travel|drive|driving|walk|walking|network|road|shape|time|duration|cost|length|len"
    r"|dist(?:ance)?|value|min(?:ute)?s?|sec(?:ond)?s?|hours?|km|met(?:er|re)s?|miles?"
    r"|von|nach|zeit|entfernung|origen|destino|distancia|origine|de|vers)+[ms]?"
)


def with_od_columns(table: Table) -> Table:
    """Names the columns of such a table, as far as the user or their usual names do not."""
    ends = _ends(table, *_NEIGHBOURS, *_ROUTES)
    names = _ends(table, _NAMES)
    if names and (
        not ends or all(_are_alike(table, *own) for own in zip(ends, names, strict=True))
    ):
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
    table = table if site is not None else _naming(table, site=origin)
    table = table if target is not None else _naming(table, target=destination)
    if table.has("distance") or "distance" in table.named_columns:
        return table
    # ArcGIS calls any cost Total_ and its name.
    costs = [n for n in table.header if _COST.fullmatch(normal(n)) or normal(n).startswith("total")]
    if len(costs) > 1:
        choices = " or ".join(shlex.quote(f"problem.columns.distance={name}") for name in costs)
        raise InputError(
            f"{table.name} has several columns that may be the distance. Choose with {choices}."
        )
    return (
        _naming(table, distance=costs[0]) if costs and _COST.fullmatch(normal(costs[0])) else table
    )


def blank_is_no_route(table: Table) -> bool:
    """QNEAT3 and r5r leave the cost empty where they find no route."""
    name = normal(table.header[table.require("distance")])
    return bool(_ends(table, *_ROUTES) and _BLANK_WITHOUT_ROUTE.fullmatch(name))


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


def _naming(table: Table, **names: str) -> Table:
    return replace(table, named_columns={**names, **table.named_columns})


@dataclass(frozen=True)
class _Melted(Table):
    """A row for each cell of a matrix, whose columns are the places of the role `across`."""

    across: str = "target"
    corner: str = ""
    weight_line: int | None = None

    def _refusal(self, wrong: Mask, role: str, cause: str, fix: str) -> InputError:
        row = int(np.argmax(wrong))
        cell, across = (str(self._column(own).cells[row]) for own in (role, self.across))
        line, column = self.place(row), across
        if role == self.across:
            line = "the header"
        elif role == "weight" and self.weight_line is not None:
            line = f"{self.sheet.unit} {self.weight_line}"
        elif role == "weight":
            column = self.header[-1]
        elif role != "distance":
            column = self.corner
        fault = f"{cell[:60]!r} {cause}" if cell else "the cell is empty"
        if role == "distance" and (more := int(wrong.sum()) - 1):
            fault += f" (and {more:,} more)"
        where = f"column {column!r}" if column else "the first column"
        return InputError(f"{self.name}, {line}, {where}: {fault}. {fix}")


def as_long(table: Table, sites: Table | None, targets: Table | None) -> Table:
    """The table with a row for each pair. `sites` and `targets` may show which way it runs."""
    if _names_long_columns(table):
        return table
    first, *columns = _filled(table)
    weight_column = _weights_among([table.header[c] for c in columns], table)
    weights = None if weight_column is None else columns.pop(weight_column)
    if len(columns) > 2 and is_total(table.header[columns[-1]]):
        note = f"A column of totals in {table.name} was ignored: {table.header[columns.pop()]!r}."
        table = table.with_note(note)
    weight_row = _weights_among(table.column(first).cells.tolist(), table)
    body = table.where(np.arange(len(table)) != weight_row)
    names, labels = [table.header[c] for c in columns], body.column(first)
    if not (names and len(body)):
        return table

    known = {"site": _cells(sites), "target": _cells(targets)}
    square = len(names) > 1 and set(names) == set(labels.cells.tolist())
    listed = any(own.issuperset(names) for own in known.values())
    if not (square or listed or _looks_wide(names, labels, [body.column(c) for c in columns])):
        return table
    if not (square or any(own.issuperset(labels.cells.tolist()) for own in known.values())):
        _check_labels(body, first)
    _check_names(body, labels.cells.tolist(), names)
    if names == labels.cells.tolist():
        _check_halves(body, columns)

    by_weights = "target" if weights is not None else "site" if weight_row is not None else None
    sure = _by_names(labels.cells.tolist(), names, known) or _by_keys(table, first)
    down = sure or corner_role(table.header[first]) or by_weights or "site"
    if by_weights and (weights if down == "target" else weight_row) is None:
        if not sure:
            raise InputError(
                f"{table.name}: its first cell makes each row a {down}, but then the weights "
                f"would belong to the sites. {_how_to_turn(table.header[first], down)} Or remove "
                "the weights."
            )
        body = body.with_note(
            f"The weights in {table.name} belong to the sites, not the targets, so they were "
            "ignored."
        )
    note = (
        f"{table.name} was read as a matrix: its rows are {down}s and its columns are "
        f"{_OTHER[down]}s."
    )
    body = body.with_note(note if sure else f"{note} {_how_to_turn(table.header[first], down)}")
    melted = _melt(body, first, columns, down)
    if down == "target" and weights is not None:
        each = np.repeat(np.arange(len(body)), len(columns))
        return _weighted(melted, table.header[weights], body.column(weights).take(each))
    if down == "site" and weight_row is not None:
        row = table.where(np.arange(len(table)) == weight_row)
        cells = _by_rows(row, columns).take(np.tile(np.arange(len(columns)), len(body)))
        melted = replace(melted, weight_line=int(row.lines[0]))
        return _weighted(melted, str(row.column(first).cells[0]), cells)
    return melted


def infinite(table: Table, role: str) -> Mask:
    """Routing programs write "inf" where there is no route."""
    cells = table.column(table.require(role)).cells
    found = ~np.strings.isdigit(np.strings.lstrip(cells, ".,0123456789") + "0")
    found[found] = [cell.casefold() in _INFINITE for cell in cells[found].tolist()]
    return found


def _filled(table: Table) -> list[int]:
    """The columns, without a workbook's margin, or the position and key that a GIS adds."""
    columns = enumerate(zip(table.header, table.sheet.columns, strict=True))
    filled = [c for c, (name, column) in columns if name or (column.cells != "").any()]
    if table.sheet.geometry:
        filled = filled[2 + (table.header[2:3] == ["z"]) :]
    return filled[1:] if [table.header[c] for c in filled[:2]] == ["fid", "ID"] else filled


def _names_long_columns(table: Table) -> bool:
    """The first cell of a matrix may be any one of the three names."""
    found = [table.find(role) for role in ("site", "target", "distance")]
    first = next(iter(_filled(table)), 0)
    named = [column for column in found if column is not None]
    return len(named) > 1 or any(c != first for c in named) or len(_filled(table)) < 2


def _looks_wide(names: Sequence[str], labels: Column, body: Sequence[Column]) -> bool:
    """As against a long table of unknown columns. `names` head the `body`, beside `labels`."""
    if any(map(_holds_text, body[:_SAMPLE])):
        return False
    if all(map(is_number, names)):
        return True
    words = sum(map(_names_a_role, names))
    if len(names) > _NARROW:
        return words < 2
    if len(names) < 2 or words or len(set(labels.cells.tolist())) < len(labels.cells):
        return False
    return not any(_list_pairs(a.cells, b.cells) for a, b in itertools.combinations(body, 2))


def _names_a_role(name: str) -> bool:
    bare = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())
    return is_known(name) or bool(_LONG_NAME.fullmatch(bare[:60]))


def _holds_text(column: Column) -> bool:
    """One wrong cell is a typing error, which the refusal should name."""
    cells = column.cells[:_SAMPLE].tolist()
    text = [c for c in cells if c and not re.fullmatch(r"(?i)#?n/?an?|null|none|-|\+?inf\w*|∞", c)]
    return bool(text) and not any(re.match(r"[\W\d]*\d", cell) for cell in text)


def _list_pairs(first: Strings, second: Strings) -> bool:
    """Whether two columns of numbers run through pairs of ids, beside a column of row numbers."""
    columns = first.tolist(), second.tolist()
    rows, counts = len(first), [len(set(column)) for column in columns]
    if rows < 4 or max(counts) == rows or len(set(zip(*columns, strict=True))) < rows:
        return False
    grouped = any(
        count <= rows / 2 and count == len(list(itertools.groupby(column)))
        for column, count in zip(columns, counts, strict=True)
    )
    return grouped or counts[0] * counts[1] == rows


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
    if corner.isidentifier():
        return f"If the rows are {role}s, set problem.columns.{role}={corner}."
    return (
        f"If the rows are {role}s, write {role} in its first cell, or name that cell in "
        f"problem.columns.{role}."
    )


def _check_labels(table: Table, first: int) -> None:
    """In a matrix without row names, the first distances would pass for them."""
    corner = table.header[first]
    told = corner_role(corner) or _by_keys(table, first) or is_known(corner) or id_like([corner])
    if corner and not told and all(map(is_number, table.column(first).cells.tolist())):
        raise InputError(
            f"{table.name} has no column for 'site'; its columns are {table.listing()}. If it is "
            f"a matrix whose column {corner!r} names the rows, name that column in "
            "problem.columns.site or problem.columns.target. If that column holds distances, add "
            "a column of row names before it."
        )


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
    lines = np.asarray(table.lines)[row]
    corner = table.header[first]
    sheet = Sheet(
        [down, _OTHER[down], corner if columns_for([corner], "distance") else "distance"],
        [table.column(first).take(row), names.take(column), _by_rows(table, columns)],
        lines,
        table.sheet.unit,
        table.sheet.delimiter,
        table.sheet.guessed_code_page,
        layer=table.sheet.layer,
    )
    named = {role: name for role, name in table.named_columns.items() if role == "weight"}
    rows = np.arange(len(lines))
    return _Melted(table.name, sheet, rows, lines, named, table.notes, _OTHER[down], corner)


def _weighted(table: _Melted, name: str, weights: Column) -> Table:
    header, columns = [*table.header, name], [*table.sheet.columns, weights]
    return replace(table, sheet=replace(table.sheet, header=header, columns=columns))
