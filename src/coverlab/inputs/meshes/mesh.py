"""The one reader of users' meshes. It works from the file's bytes and opens nothing they name."""

import functools
import io
import json
import re
import struct
from pathlib import PurePath

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.files import Archive, InputFile, is_archive
from coverlab.inputs.meshes.clouds import is_pcd
from coverlab.inputs.meshes.polygons import (
    Triangles,
    is_ply,
    parse_obj,
    parse_off,
    parse_text_stl,
    ply_polygons,
    split_ply,
    triangulate,
)
from coverlab.inputs.signatures import (
    LAYERS,
    TABLES,
    ZIPPED_TABLES,
    first_lines,
    refuse_unsupported,
    refuse_unsupported_archive,
    refusing_damage,
)

_FORMATS = ("obj", "stl", "ply", "glb", "off")
MESH_FORMATS = [suffix.upper() for suffix in _FORMATS]

_STL_HEADER = 84
_STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])
_GLB_COMPRESSIONS = ("draco", "meshopt", "quantization")
_GLB_TRIANGLE_FAN = 6
_CLOUD = "a point cloud, which has no faces"
_PLACES_ENDINGS = (*LAYERS, *TABLES, *ZIPPED_TABLES)
_PLACES_START = r'(?s)PAR1|SQLite format 3|.*?"type"\s*:\s*"Feature|<.*?\b(kml|gpx)\b'


def is_glb(file: InputFile) -> bool:
    return file.data.startswith(b"glTF")


def _format(file: InputFile) -> str:
    """The format's usual suffix, by the content where it tells and else by the name."""
    if is_glb(file):
        return "glb"
    if file.data.startswith((b"ply\n", b"ply\r")) or is_ply(file.data):
        return "ply"
    suffix = PurePath(file.name).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"{file.name} is not in a known mesh format. Export it as "
            f"{', '.join(MESH_FORMATS[:-1])} or {MESH_FORMATS[-1]}, or a terrain as GeoTIFF."
        )
    return suffix


def read_mesh(file: InputFile) -> Triangles:
    """The corners of every triangle that has an area, with all parts moved into place."""
    try:
        return _read(file, file.name)
    except InputError:
        # Only now, since a binary STL file may start with any bytes.
        _refuse_other_formats(file)
        raise


def _refuse_other_formats(file: InputFile) -> None:
    members = Archive(file.data, file.name).names if is_archive(file.data) else []
    refuse_unsupported_archive(members, file.name)
    refuse_unsupported(file.data, file.name)
    if is_pcd(file.data):
        raise _belongs_in_a_table(file.name, _CLOUD)
    is_named = any(name.lower().endswith(_PLACES_ENDINGS) for name in (file.name, *members))
    if is_named or re.match(_PLACES_START, first_lines(file.data)):
        raise _belongs_in_a_table(file.name, "a table or a map layer")
    if members:
        raise InputError(f"{file.name} is a zip archive with no elevation grid. Unpack it.")


def _belongs_in_a_table(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} is {kind}. problem.mesh takes a mesh or an elevation grid; "
        "give points as problem.targets or problem.sites."
    )


@functools.lru_cache(maxsize=2)
def _read(file: InputFile, name: str) -> Triangles:
    if not file.data.strip():
        raise InputError(f"{name} is empty. Export the mesh again.")
    kind = _format(file)
    read = {"obj": parse_obj, "off": parse_off, "ply": _ply, "stl": _stl, "glb": _glb}[kind]
    with refusing_damage(
        f"{name} is truncated or is not in {kind.upper()} format. Export it again."
    ):
        triangles = read(file.data, name)
    if not np.isfinite(triangles).all():
        raise InputError(f"{name} has a vertex that is not a finite number. Repair the mesh.")
    sides = triangles[:, 1:] - triangles[:, :1]
    triangles = triangles[np.cross(sides[:, 0], sides[:, 1]).any(axis=1)]
    if not len(triangles):
        raise InputError(
            f"{name} has no face with an area. Export a surface, not points or lines; "
            "points belong in a table."
        )
    triangles.flags.writeable = False
    return triangles


def _ply(data: bytes, name: str) -> Triangles:
    ply = split_ply(data, name)
    if ply.elements["vertex"] and not ply.has_faces:
        raise _belongs_in_a_table(name, _CLOUD)
    return triangulate(*ply_polygons(ply, name), name)


def _stl(data: bytes, name: str) -> Triangles:
    # Binary files may begin with "solid" too, so the length decides.
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    spare = len(data) - _STL_HEADER - count * _STL_FACE.itemsize
    if 0 <= spare < _STL_FACE.itemsize:
        return np.frombuffer(data, _STL_FACE, count, _STL_HEADER)["corners"].astype(np.float64)
    if b"facet" not in data.replace(b"\0", b"").lower():
        raise ValueError("neither binary nor text")
    return parse_text_stl(data, name)


def _glb(data: bytes, name: str) -> Triangles:
    import trimesh  # half a second, which no other format needs

    (length,) = struct.unpack_from("<I", data, 12)
    header = data[20 : 20 + length]
    _refuse_unusual_glb(json.loads(header), name)
    # trimesh drops a node that has a camera, with its mesh and its place in the tree.
    data = data[:20] + header.replace(b'"camera"', b'"unused"') + data[20 + length :]
    # A stream has no folder, so trimesh has nowhere to look for other files.
    scene = trimesh.load_scene(io.BytesIO(data), file_type="glb", skip_materials=True)
    parts = [part.triangles for part in scene.dump() if isinstance(part, trimesh.Trimesh)]
    return np.concatenate([np.empty((0, 3, 3)), *parts])


def _refuse_unusual_glb(header: dict, name: str) -> None:
    """Refuses geometry that lies in another file, or that trimesh would skip or read as zeros."""
    for buffer in header.get("buffers", ()):
        if not buffer.get("uri", "data:").startswith("data:"):
            raise InputError(
                f"{name} keeps its geometry in {buffer['uri'][:80]!r}, a separate file that "
                "coverlab will not open. Export one self-contained GLB."
            )
    for extension in header.get("extensionsRequired", ()):
        if any(word in extension for word in _GLB_COMPRESSIONS):
            raise InputError(f"{name} is compressed with {extension}. Export it uncompressed.")
    if "EXT_mesh_gpu_instancing" in header.get("extensionsUsed", ()):
        raise InputError(f"{name} uses GPU instancing. Export the instances as ordinary meshes.")
    for mesh in header.get("meshes", ()):
        for part in mesh["primitives"]:
            used = (part["attributes"]["POSITION"], part.get("indices"))
            arrays = [header["accessors"][index] for index in used if index is not None]
            is_sparse = any("sparse" in own or "bufferView" not in own for own in arrays)
            if part.get("mode") == _GLB_TRIANGLE_FAN or is_sparse:
                raise InputError(
                    f"{name} has triangle fans or sparse arrays. Export it as plain triangles."
                )
