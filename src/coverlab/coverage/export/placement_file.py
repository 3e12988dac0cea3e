"""The placement in a user's table, read by its family's hook."""

from typing import Any

import numpy as np

from coverlab.core.context import Placement, Sensor
from coverlab.core.errors import InputError
from coverlab.core.problem import Problem
from coverlab.core.record import SENSOR_FIELDS
from coverlab.core.wording import count
from coverlab.coverage.brought import Brought
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.columns import with_positions
from coverlab.inputs.placements.table import Options, PlacementTable, in_options, open_placement

_COUNTED = ("site", "sector", "type")


class PlacementFile:
    """What was assumed can still be told if the hook finds the placement invalid."""

    def __init__(self, file: InputFile, options: Options, params: Any) -> None:
        self._name = file.name
        usual = getattr(params, "columns", None)
        try:
            self._given = open_placement(file, options, usual if isinstance(usual, dict) else {})
        except InputError as error:
            raise InputError(in_options(str(error))) from None

    def read(self, problem: Problem, instance: Any) -> Brought:
        if self._given is None:
            return Brought(instance, [])
        try:
            found = (problem.placement or _by_fields)(instance, self._given)
        except InputError as error:
            raise InputError(in_options(str(error))) from None
        return found if isinstance(found, Brought) else Brought(instance, list(found))

    @property
    def notes(self) -> list[str]:
        if (given := self._given) is None:
            return [f"{self._name} lists no sensors."]
        return list(dict.fromkeys(map(in_options, [*given.table.notes, *given.notes])))

    @property
    def read_as(self) -> list[str]:
        given = self._given
        amount = count(len(given) if given else 0, "row")
        lines = given.read_as if given else []
        return [f"placement: {amount} in {self._name}", *(f"  {line}" for line in lines)]


def _by_fields(_: Any, given: PlacementTable) -> Placement:
    """For a family with no hook: each column that is named as a field of `Sensor`."""
    table, match = with_positions(given.table), given.options.match
    if match in ("id", "position") or given.options.crs:
        raise InputError(
            "This family reads the columns as they are, so --crs, --match id and --match "
            "position do not apply. Its Problem needs a placement function to support them."
        )
    fields: dict[str, list[Any]] = {}
    for name in filter(table.has, SENSOR_FIELDS):
        if name == "id":
            if table.find("id") != table.find("site"):
                fields[name] = [cell or None for cell in table.text(name)]
            continue
        values = table.optional_numbers(name) - (name == "site" and match == "number1")
        if name in _COUNTED:
            table.refuse(values % 1 > 0, name, "is not a whole number")
        kind = int if name in _COUNTED else float
        fields[name] = [None if np.isnan(value) else kind(value) for value in values.tolist()]
    if not fields:
        raise InputError(
            f"{table.name} has no column named after a sensor's field, such as site, or x and y. "
            f"It has {table.listing()}. Name one as in --column site=NAME."
        )
    if "site" in fields and 0 not in fields["site"] and not match:
        given.notes.append(given.counted_from_zero)
    given.read_as.append(f"columns: {', '.join(fields)}")
    rows = zip(*fields.values(), strict=True)
    return [Sensor(**dict(zip(fields, row, strict=True))) for row in rows]
