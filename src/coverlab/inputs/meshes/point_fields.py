"""What the readers of PCD and PLY share: the values of a cloud's points, field by field."""

import contextlib
import io
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.errors import InputError
from coverlab.inputs.tables.sheet import MAX_ROWS
from coverlab.inputs.unread import refusing_damage

Fields = dict[str, NDArray[Any]]

_MAX_VALUES = 2**28  # 1 GiB of the usual four-byte numbers


def check_points(name: str, points: int, values_each: int) -> None:
    """Refuses a cloud by the size that its header states."""
    if points < 1:
        raise InputError(f"{name} has no points. Export the cloud again.")
    if points > MAX_ROWS or points * values_each > _MAX_VALUES:
        raise InputError(
            f"{name} has {points:,} points of {values_each:,} values. The limits are {MAX_ROWS:,} "
            "points and 1 GiB unpacked. Thin the cloud, or save only positions and normals."
        )


def read_rows(
    body: bytes, points: int, width: int, name: str, *, more_follows: bool = False
) -> NDArray[np.float64]:
    """Text with a line for each point. `more_follows` allows other lines after those."""
    # Neither format groups thousands, so a comma is the decimal mark of the exporter's locale.
    filled = (
        line for line in io.BytesIO(body.replace(b",", b".")) if line.partition(b"#")[0].strip()
    )
    lines = list(itertools.islice(filled, points + (not more_follows)))
    if len(lines) != points:
        found = f"only {len(lines):,}" if len(lines) < points else "more"
        raise InputError(
            f"{name} states {points:,} points but has {found}. "
            "Correct its header, or export it again."
        )
    with contextlib.suppress(ValueError):
        return np.loadtxt(lines, ndmin=2, encoding="latin-1").reshape(points, width)
    for number, line in enumerate(lines, 1):
        with refusing_damage(f"{name}, point {number}: its line should have {width} numbers."):
            np.array(line.partition(b"#")[0].split(), dtype=float).reshape(width)
    raise InputError(f"{name} has a value that is not a number. Export the cloud again.")
