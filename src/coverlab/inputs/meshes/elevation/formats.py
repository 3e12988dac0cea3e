"""Tells an elevation grid by its content, alone or in a zip archive with its side files."""

from dataclasses import replace

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.archives import Archive, is_archive
from coverlab.inputs.files import WORLD_FILES, InputFile
from coverlab.inputs.meshes.elevation.esri_ascii import is_esri_ascii, parse_esri_ascii
from coverlab.inputs.meshes.elevation.geotiff import parse_geotiff
from coverlab.inputs.meshes.elevation.grid import Grid
from coverlab.inputs.text import decode
from coverlab.inputs.unread import TIFF

_SUFFIXES = (".asc", ".tif", ".tiff")
# What programs write for "no data", often without declaring it. No ground is that low or high.
_FILLERS = (-9999, -32767, -32768, -99999, -999999, 32767, 65535)
_HIGHEST = 1e9


def is_grid(file: InputFile) -> bool:
    if is_archive(file.data):
        return bool(_grids_in(Archive(file.data, file.name)))
    return file.data.startswith(TIFF) or is_esri_ascii(file.data)


def read_grid(file: InputFile) -> Grid:
    data, sides = _unpacked(file) if is_archive(file.data) else (file.data, {})
    if data.startswith(TIFF):
        world_file = next((sides[suffix] for suffix in WORLD_FILES if suffix in sides), None)
        grid = parse_geotiff(data, file.name, world_file)
    elif is_esri_ascii(data):
        grid = parse_esri_ascii(data, file.name)
    else:
        raise InputError(f"{file.name} holds no Esri ASCII grid or GeoTIFF. Export one of those.")
    if ".prj" in sides and (not grid.crs or grid.crs.startswith("LOCAL_CS")):
        grid = replace(grid, crs=decode(sides[".prj"], f"The .prj of {file.name}").strip() or None)
    return _without_fillers(grid)


def _grids_in(archive: Archive) -> list[str]:
    return [member for member in archive.names if member.lower().endswith(_SUFFIXES)]


def _unpacked(file: InputFile) -> tuple[bytes, dict[str, bytes]]:
    archive = Archive(file.data, file.name)
    member, *others = _grids_in(archive)
    if others:
        raise InputError(
            f"{file.name} holds {len(others) + 1} grids, such as {member[:60]!r} and "
            f"{others[0][:60]!r}. Unpack it, and give the one with the heights or a list of tiles."
        )
    files = archive.with_side_files(member)
    return files[member[member.rindex(".") :].casefold()], files


def _without_fillers(grid: Grid) -> Grid:
    filled = np.isin(grid.heights, _FILLERS) | (np.abs(grid.heights) > _HIGHEST)
    if not filled.any():
        return grid
    note = (
        f"{grid.name} has heights such as {grid.heights[filled][0]:g} in {filled.sum():,} of its "
        "cells. They were read as missing data and left as holes."
    )
    return replace(grid, heights=np.where(filled, np.nan, grid.heights), notes=(*grid.notes, note))
