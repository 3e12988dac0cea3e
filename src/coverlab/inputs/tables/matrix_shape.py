"""Tells a wide matrix of distances from a long table whose column names we do not know."""

import itertools
import re
from collections.abc import Sequence

from coverlab.inputs.tables.decimals import is_number
from coverlab.inputs.tables.roles import is_known
from coverlab.inputs.tables.sheet import Column, Strings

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


def looks_wide(names: Sequence[str], labels: Column, body: Sequence[Column]) -> bool:
    """`names` stand over the `body`, and `labels` are the first column."""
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
