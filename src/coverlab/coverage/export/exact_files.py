"""Tables and meshes that read back as the same numbers and the same text."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.tables.table import ESCAPED
from coverlab.outputs.delimited import is_formula

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """None and NaN are blank. A column with text that a spreadsheet would run is escaped."""
    values = {name: plain_values(own) for name, own in columns.items()}
    texts = {name: {v for v in own if isinstance(v, str)} for name, own in values.items()}
    has_commas = any(re.fullmatch(r"[-\d.]+,[\d,.]+", t) for own in texts.values() for t in own)
    header, cells = [], []
    for name, own in values.items():
        escaped = any(map(is_formula, texts[name]))
        header.append(name + ESCAPED * escaped)
        cells.append(
            [
                _text(value, escaped=escaped)
                if isinstance(value, str)
                else _number(value, beside_commas=has_commas)
                for value in own
            ]
        )
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(zip(*cells, strict=True))


def write_mesh(path: Path, triangles: NDArray[np.float64]) -> None:
    """As OBJ, which keeps the order of the faces and, as text, every digit."""
    vertices, corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    with path.open("w", encoding="ascii", newline="") as file:
        file.writelines(f"v {x!r} {y!r} {z!r}\n" for x, y, z in vertices.tolist())
        file.writelines(f"f {a} {b} {c}\n" for a, b, c in (corners.reshape(-1, 3) + 1).tolist())


def plain_values(column: Any) -> list[Any]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    return [
        re.sub(r"\r\n?", "\n", value) if isinstance(value, str) and "\r" in value else value
        for value in values
    ]


def _text(text: str, *, escaped: bool) -> str:
    return f"'{text}" if escaped and (is_formula(text) or text.startswith("'")) else text


def _number(value: Any, *, beside_commas: bool) -> str:
    if value is None or math.isnan(value):
        return ""
    if isinstance(value, int | np.integer):
        return str(int(value))
    text = repr(float(value)).removesuffix(".0")
    # Beside an id such as 1,5 the number 1.234 would pass for a thousand and more.
    return text + "0" if beside_commas and _LIKE_THOUSANDS.fullmatch(text) else text
