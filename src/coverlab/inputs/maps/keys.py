"""The config keys that say how to read a map file. Each has one value, or one for each file."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from coverlab.core.errors import InputError, suggest
from coverlab.inputs.maps.systems import PLANAR
from coverlab.inputs.maps.units import magnitude, read_length

T = TypeVar("T")

ONE_COLUMN_ROLES = ("geometry", "lat_lon", "lon_lat")
POSITION_ROLES = ("id", "x", "y", "lat", "lon", *ONE_COLUMN_ROLES)


def _per_file(read: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return None if value is None else read(value)
        return {str(key): read(own) for key, own in value.items() if own is not None} or None

    return BeforeValidator(validate)


def read_crs(value: Any) -> str:
    """4326 and epsg:4326 are one value, and so one run."""
    if type(value) not in (int, str) or not (text := str(value).strip()):
        raise ValueError("expected a code such as EPSG:4326, WKT, a PROJ string or planar")
    if code := re.fullmatch(r"(?i)(?:epsg\s*:*\s*)?(\d+)", text):
        return f"EPSG:{code[1]}"
    return PLANAR if text.casefold() == PLANAR else text


def _layer(value: Any) -> str:
    if type(value) not in (int, float, str):
        raise ValueError("expected a layer's name; put it in quotes")
    return str(value)


# False becomes None, which leaves a run's id as it is without the key.
SkipBlank = Annotated[
    bool | None,
    AfterValidator(lambda asked: asked or None),
    Field(description="Skip rows with a blank coordinate or weight, instead of stopping."),
]
Crs = Annotated[
    str | dict[str, str] | None,
    _per_file(read_crs),
    Field(
        description="The coordinate system of files that declare none, such as EPSG:4326, or "
        "planar for plain x and y."
    ),
]
EarthRadius = Annotated[
    float | None,
    BeforeValidator(lambda value: None if value is None else magnitude(read_length(value, 0))),
    Field(
        description="Measure on a sphere of this radius in metres, for tables with lat and lon. "
        "By default distances are on the WGS 84 ellipsoid."
    ),
]
Layer = Annotated[
    str | dict[str, str] | None,
    _per_file(_layer),
    Field(
        description="The layer or worksheet to read. To set it for one file, write "
        "problem.layer.sites=NAME."
    ),
]
Spacing = Annotated[
    float | str | dict[str, float | str] | None,
    _per_file(lambda value: read_length(value, 0)),
    Field(
        description="The distance between sample points on polygons and lines. By default each "
        "shape becomes one point."
    ),
]


def for_file(value: T | dict[str, T] | None, key: str) -> T | None:
    """A key's value for the file in `problem.<key>`."""
    return value.get(key) if isinstance(value, dict) else value


def key_for_file(params: Any, name: str, key: str) -> str:
    """What messages call `problem.<name>`, as it was given for the file in `problem.<key>`."""
    return f"problem.{name}.{key}" if isinstance(getattr(params, name), dict) else f"problem.{name}"


def settled_keys(params: Any, *file_keys: str) -> dict[str, None]:
    """Checks which files the keys name. Without any file they have no effect, and are cleared."""
    names = [n for n in ("crs", "layer", "spacing", "precision") if n in type(params).model_fields]
    given = [key for key in file_keys if getattr(params, key)]
    for name in names:
        value = getattr(params, name)
        for key in value if isinstance(value, dict) else ():
            if key not in file_keys:
                raise InputError(
                    f"problem.{name}.{key} does not refer to an input file. "
                    f"{suggest(key, file_keys)}"
                )
    return {} if given else dict.fromkeys(names)
