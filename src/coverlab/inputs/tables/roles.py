"""Which column names stand for which role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from pydantic import AfterValidator

from coverlab.core.errors import InputError, suggest
from coverlab.inputs.maps.units import unit_named

# Spellings of a role besides its own name, most telling first, as `normal` leaves them.
_SPELLINGS: Mapping[str, Sequence[str]] = {
    "x": ("easting", "eastings", "xcoord", "xcoordinate", "coordx", "pointx", "xm"),
    "y": ("northing", "northings", "ycoord", "ycoordinate", "coordy", "pointy", "ym"),
    "z": ("zcoord", "zcoordinate", "coordz", "pointz", "zm"),
    "lat": ("latitude", "decimallatitude", "latdd", "latdeg"),
    "lon": ("longitude", "lng", "long", "decimallongitude", "londd", "longdd", "londeg"),
    **{f"n{axis}": (f"normal{axis}", f"{axis}normal") for axis in "xyz"},
    "weight": ("weights", "population", "pop", "demand"),
    "id": ("name", "stopid"),
    "site": ("siteid", "sitename", "facility", "facilityid"),
    "target": ("targetid", "targetname"),
    "distance": ("dist",),
}
_KNOWN = {
    *(name for role, names in _SPELLINGS.items() for name in (role, *names)),
    *("requirement", "allowed", "fixedcost", "quadraticcost"),
}
_NUMERIC = (
    _KNOWN
    - {"allowed"}
    - {name for role in ("id", "site", "target") for name in (role, *_SPELLINGS[role])}
    - {"demand"}
)
# Spellings that count only where a table has none of the above, as patterns.
_DATUM = r"(?:wgs(?:19)?84|wgs|nad83|etrs89|4326|gps|geo|dec(?:imal)?|dd|deg(?:rees)?)"
_GRID = r"(?:utm(?:\d\d[ns]?)?|itm|bng|osgb(?:36)?|rd|lv95|l93|lambert(?:93)?)"
_RARER = {
    "lat": rf"{_DATUM}?(?:lat|latitude|latitud|latitudine|breitengrad|geogr?(?:afische)?breite"
    rf"|breedtegraad|intptlat|stoplat){_DATUM}?",
    "lon": rf"{_DATUM}?(?:lon|lng|long|longitude|longitud|longitudine|l(?:ä|ae|a)ngengrad"
    rf"|geogr?(?:afische)?l(?:ä|ae)nge|lengtegraad|intptlong?|stoplon){_DATUM}?",
    "x": rf"{_GRID}(?:x|e|east|easting)|(?:x|easting){_GRID}|xcoordcd|xkoord(?:inate)?"
    r"|coordenadax|rechtswert|ostwert",
    "y": rf"{_GRID}(?:y|n|north|northing)|(?:y|northing){_GRID}|ycoordcd|ykoord(?:inate)?"
    r"|coordenaday|hochwert|nordwert",
}
# What the first cell of a matrix may call its rows.
_CORNERS = {
    "site": r"from|origin|source|site|facilit(?:y|ie)|sensor|candidate",
    "target": r"to|dest(?:ination)?|target|demand(?:point)?|customer|client",
}
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
# Only these may end in a bare unit: pop_m counts men.
_LENGTHS = ("x", "y", "z", "range", "distance")


def among_roles(*roles: str) -> AfterValidator:
    """Validates `problem.columns`, where a misspelt role would pass unnoticed."""

    def validate(columns: dict[str, str] | None) -> dict[str, str] | None:
        for role in columns or {}:
            if role not in roles:
                raise InputError(f"problem.columns.{role} is not a role. {suggest(role, roles)}")
        return columns or None

    return AfterValidator(validate)


def normal(name: str) -> str:
    """A column name without its case, spaces and joining marks."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-#*:/@\u200b]+", "", folded) or folded.strip()


def is_known(name: str) -> bool:
    return _without_unit(name) in _KNOWN


def holds_numbers(name: str) -> bool:
    """Whether a column of this name must be one of numbers."""
    word = _without_unit(name)
    return word in _NUMERIC or any(re.fullmatch(own, word) for own in _RARER.values())


def columns_named(header: Sequence[str], name: str) -> list[int]:
    """The columns that have this very name, or else this name in another case or spacing."""
    same = [column for column, own in enumerate(header) if own == name.strip()]
    return same or [column for column, own in enumerate(header) if normal(own) == normal(name)]


def columns_for(header: Sequence[str], role: str) -> list[int]:
    """The columns with the role's most telling spelling. A unit may follow, as in "x (m)"."""
    for simplify in (normal, _without_unit, *([_without_length] if role in _LENGTHS else [])):
        names = [simplify(name) for name in header]
        for spelling in (normal(role), *_SPELLINGS.get(role, ())):
            if spelling in names:
                return [column for column, name in enumerate(names) if name == spelling]
    return []


def rarer_columns_for(header: Sequence[str], role: str) -> list[int]:
    """The column of a coordinate as some portals spell it, such as lat_wgs84 or utm_e.

    Latitude and longitude come before such an x or y. Of several spellings, none is guessed.
    """
    if role not in _RARER:
        return []
    degrees = (columns_for(header, own) or rarer_columns_for(header, own) for own in ("lat", "lon"))
    if role in ("x", "y") and all(degrees):
        return []
    found = [c for c, name in enumerate(header) if re.fullmatch(_RARER[role], _without_unit(name))]
    return found if len(found) == 1 else []


def corner_role(cell: str) -> str | None:
    """The role of a matrix's rows, if its first cell tells it, as "site" and "from/to" do."""
    word = _without_unit(re.split(r"[/\\|]", cell)[0])
    roles = (r for r, words in _CORNERS.items() if re.fullmatch(f"({words})s?(id|name)?", word))
    return next(roles, None)


def id_like(header: Sequence[str]) -> list[int]:
    """Columns that may name the rows where none is called id or name, most likely first."""
    endings = r"(?i)(\b|_)(id|name)$|^(site|target|label|location|code|objectid|fid)$"
    found = [c for c, name in enumerate(header) if re.search(f"{endings}|(?-i:[a-z]I[Dd])$", name)]
    return sorted(found, key=lambda column: not normal(header[column]).endswith("id"))


def _without_unit(name: str) -> str:
    return normal(_UNIT.sub("", name))


def _without_length(name: str) -> str:
    stem, _, last = re.sub(r" |(?<=[a-z])(?=[A-Z])", "_", name).rpartition("_")
    return normal(stem if unit_named(last) else name)
