"""Shapefiles, from their parts by suffix."""

import contextlib
import re
import struct
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.archives import pack
from coverlab.inputs.files import SHAPEFILE
from coverlab.inputs.layers.features import with_shapes
from coverlab.inputs.layers.gdal import read_features
from coverlab.inputs.tables.sheet import Geometry, Sheet, check_size
from coverlab.inputs.text import code_page, decode, find_encoding

_HEADER = 100
_NO_LANGUAGE = (0, 0x57)  # the second stands for the writer's own code page, whichever that was
# Esri's ways to name what Python knows. GDAL takes ANSI 1250, OEM 866 and 65001 for Latin-1.
_PAGE = re.compile(r"(?i)^(ansi|oem|windows|cp)?[\s_-]*(?=\d+$)")
_ISO_PART = re.compile(r"(?i)^((iso)?[\s_-]*8859[\s_-]*|2859(?=\d$))")


def parse_shapefile(parts: Mapping[str, bytes], name: str) -> Sheet:
    _check_whole(parts, name)
    encoding, guess = _encoding(parts, name)
    # The .prj is kept from GDAL, as its text can name other files.
    plain = {f"layer{side}": parts[side] for side in (".shp", ".shx", ".dbf") if side in parts}
    sheet, _, shapes, _ = read_features(pack(plain), name, encoding=encoding)
    notes = [f"{name} has no .dbf file, so it has no ids or weights."] * (".dbf" not in parts)
    crs = decode(parts.get(".prj", b""), f"The .prj file of {name}").strip() or None
    shapes = np.full(len(sheet.lines), None) if shapes is None else shapes
    sheet = replace(sheet, notes=notes, guessed_code_page=guess)
    return with_shapes(sheet, shapes, Geometry("the geometry", crs), name)


def _check_whole(parts: Mapping[str, bytes], name: str) -> None:
    """GDAL would read the features that are left."""
    if ".shx" not in parts:
        raise InputError(
            f"{name} is a shapefile without its .shx file. Keep the .shp, .shx, .dbf and .prj "
            "files together, in one folder or zip archive."
        )
    for side in (".shp", ".shx"):
        part = parts[side]
        stated = max(_HEADER, 2 * int.from_bytes(part[24:28], "big"))
        if not part.startswith(SHAPEFILE) or len(part) < stated:
            raise _cut_short(name, side)
    count = (2 * int.from_bytes(parts[".shx"][24:28], "big") - _HEADER) // 8
    check_size(name, count, 2)
    if ".dbf" not in parts:
        return
    rows, start, width = struct.unpack_from("<IHH", parts[".dbf"].ljust(12, b"\xff"), 4)
    if len(parts[".dbf"]) < start + rows * width:
        raise _cut_short(name, ".dbf")
    check_size(name, rows, start // 32 + 1)
    if rows != count:
        raise InputError(
            f"{name} has {count:,} shapes but {rows:,} rows in its .dbf file, so they cannot be "
            "matched. Export the layer again."
        )


def _cut_short(name: str, side: str) -> InputError:
    return InputError(f"{name}: its {side} file is truncated or damaged. Export the layer again.")


def _encoding(parts: Mapping[str, bytes], name: str) -> tuple[str | None, str | None]:
    """The attributes' encoding, or None to leave it to GDAL, and the same if it is a guess."""
    stated = decode(parts.get(".cpg", b""), f"The .cpg file of {name}").strip()
    stated = _PAGE.sub("cp", _ISO_PART.sub("iso8859-", stated))
    with contextlib.suppress(LookupError, ValueError):
        b"a".decode(stated, errors="replace")  # fails for a codec that is not one of text
        return stated, None
    table = parts.get(".dbf", bytes(32))
    if table[29] not in _NO_LANGUAGE:
        return None, None
    found = find_encoding(table[int.from_bytes(table[8:10], "little") :].translate(None, b"\0\x1a"))
    return found, code_page(found)
