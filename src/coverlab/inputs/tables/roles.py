"""Which column names stand for which role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from pydantic import AfterValidator

from coverlab.errors import InputError, suggest

# Spellings of a role besides its own name, most telling first, as `normal` leaves them.
_SPELLINGS: Mapping[str, Sequence[str]] = {
    "x": ("easting", "eastings", "xcoord", "xcoordinate", "coordx", "pointx", "xm"),
    "y": ("northing", "northings", "ycoord", "ycoordinate", "coordy", "pointy", "ym"),
    "z": ("zcoord", "zcoordinate", "coordz", "pointz", "zm"),
    "lat": ("latitude", "decimallatitude", "latdd", "latdeg"),
    "lon": ("longitude", "lng", "long", "decimallongitude", "londd", "longdd", "londeg"),
    "weight": ("weights", "population", "pop", "demand"),
    "id": ("name",),
    "site": ("siteid", "sitename", "facility", "facilityid"),
    "target": ("targetid", "targetname"),
    "distance": ("dist",),
}
_KNOWN = {
    *(name for role, names in _SPELLINGS.items() for name in (role, *names)),
    *("requirement", "allowed", "fixedcost", "quadraticcost"),
}
# What the first cell of a matrix may call its rows.
_CORNERS = {
    "site": r"from|origin|source|site|facilit(?:y|ie)|sensor|candidate",
    "target": r"to|dest(?:ination)?|target|demand(?:point)?|customer|client",
}
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")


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
    return re.sub(r"[\s_.\-#*:/\u200b]+", "", folded) or folded.strip()


def is_known(name: str) -> bool:
    return _without_unit(name) in _KNOWN


def columns_named(header: Sequence[str], name: str) -> list[int]:
    """The columns that have this very name, or else this name in another case or spacing."""
    same = [column for column, own in enumerate(header) if own == name.strip()]
    return same or [column for column, own in enumerate(header) if normal(own) == normal(name)]


def columns_for(header: Sequence[str], role: str) -> list[int]:
    """The columns with the role's most telling spelling. A unit may follow, as in "x (m)"."""
    for simplify in (normal, _without_unit):
        names = [simplify(name) for name in header]
        for spelling in (normal(role), *_SPELLINGS.get(role, ())):
            if spelling in names:
                return [column for column, name in enumerate(names) if name == spelling]
    return []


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
