import builtins
import hashlib
import json
import struct

import numpy as np
import pytest
import trimesh

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile, pack
from coverlab.inputs.meshes.mesh import read_mesh

SQUARE = "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nf 1 2 3 4\n"
# An L of area 3, begun at a corner from which a fan would cover the notch.
ELL = [(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0)]
FORMATS = ["obj", "stl", "stl_ascii", "ply", "glb", "off"]


def read(name, content):
    data = content.encode() if isinstance(content, str) else content
    return read_mesh(InputFile(name, hashlib.sha256(data).hexdigest(), data))


def area_vectors(triangles):
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def volume(triangles):
    return np.linalg.det(triangles).sum() / 6


def box(kind):
    content = trimesh.creation.box([1, 2, 3]).export(file_type=kind)
    return content.encode() if isinstance(content, str) else content


def edited_glb(edit, data=None):
    data = data or box("glb")
    (length,) = struct.unpack_from("<I", data, 12)
    header = json.loads(data[20 : 20 + length])
    edit(header)
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 4)
    body = struct.pack("<I4s", len(text), b"JSON") + text + data[20 + length :]
    return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_keeps_extent_and_orientation(kind):
    triangles = read(f"Box.{kind[:3].upper()}", box(kind))
    assert np.ptp(triangles, axis=(0, 1)).tolist() == [1, 2, 3]
    assert volume(triangles) == pytest.approx(6)


@pytest.mark.parametrize("kind", FORMATS[1:])
def test_a_file_cut_short_is_refused(kind):
    with pytest.raises(InputError, match=f"box.{kind[:3]}"):
        read(f"box.{kind[:3]}", box(kind)[:-30])


def test_parts_are_moved_by_their_nested_transforms():
    scene, part = trimesh.Scene(), trimesh.creation.box([1, 1, 1])
    lifted = trimesh.transformations.translation_matrix([0, 10, 0])
    scene.add_geometry(part, node_name="parent", transform=lifted)
    mirrored = np.diag([-4.0, 1, 1, 1])
    scene.add_geometry(part, node_name="child", parent_node_name="parent", transform=mirrored)
    triangles = read("parts.glb", scene.export(file_type="glb"))
    assert triangles.min(axis=(0, 1)).tolist() == [-2, 9.5, -0.5]
    assert volume(triangles) == pytest.approx(5)


def test_relative_obj_indices_count_from_the_vertices_read_so_far():
    second = "o top\nv 0 0 5\nv 1 0 5\nv 0 1 5\nvn 0 0 1\nf -3//1 -2//1 \\\n -1//1 # lid\nl 1 2\n"
    triangles = read("parts.obj", SQUARE.replace("1 2 3 4", "-4 -3 -2 -1") + second)
    assert sorted(triangles[:, :, 2].mean(axis=1)) == [0, 0, 5]


@pytest.mark.parametrize("order", ["<", ">", None, "obj", "off"])
def test_concave_and_mixed_polygons_keep_their_outline(order):
    faces = [[0, 1, 2, 3, 4, 5], [3, 4, 5]]
    text = "".join("{} {} {}\n".format(*vertex) for vertex in ELL) + "6 0 1 2 3 4 5\n3 3 4 5\n"
    layout = {"<": "binary_little_endian", ">": "binary_big_endian"}.get(order, "ascii")
    header = (
        f"ply\nformat {layout} 1.0\nelement vertex 6\nproperty float x\nproperty float y\n"
        "property float z\nelement face 2\nproperty list uchar int vertex_indices\nend_header\n"
    )
    if order == "obj":
        vertices = "".join("v {} {} {}\n".format(*vertex) for vertex in ELL)
        triangles = read("ell.obj", vertices + "f 1 2 3 4 5 6\nf 4 5 6\n")
    elif order == "off":
        triangles = read("ell.off", "OFF6 2 0\n" + text)
    elif order is None:
        triangles = read("ell.ply", header + text)
    else:
        body = np.array(ELL, dtype=f"{order}f4").tobytes()
        body += b"".join(struct.pack(f"{order}B{len(f)}i", len(f), *f) for f in faces)
        triangles = read("ell.ply", header.encode() + body)
    assert np.all(area_vectors(triangles)[:, 2] > 0)
    assert area_vectors(triangles)[:, 2].sum() == 3 + 2


# Three unit squares in a row. The first strip has an odd number of triangles.
BAND = [(x, y, 0) for x in range(4) for y in (1, 0)]
STRIPS = [0, 1, 2, 3, 4, -1, -1, 4, 5, 6, 7, -1]


@pytest.mark.parametrize("layout", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("faces", [[], [3, 3, 5, 4]])
def test_ply_strips_restart_and_keep_their_winding(layout, faces):
    header = (
        f"ply\nformat {layout} 1.0\nelement vertex 8\nproperty int x\nproperty int y\n"
        "property int z\nelement tristrips 1\nproperty list int int vertex_indices\n"
        f"element face {len(faces) // 4}\nproperty list int int vertex_indices\nend_header\n"
    )
    values = np.array([*np.ravel(BAND), len(STRIPS), *STRIPS, *faces])
    body = values.astype(">i4" if "big" in layout else "<i4").tobytes()
    body = " ".join(map(str, values)).encode() if layout == "ascii" else body
    triangles = read("band.ply", header.encode() + body)
    assert area_vectors(triangles)[:, 2].tolist() == [0.5] * (6 if faces else 5)


def test_a_glb_strip_keeps_its_winding():
    def as_strip(header):
        (part,) = header["meshes"][0]["primitives"]
        part["mode"] = 5
        del part["indices"]

    band = trimesh.Trimesh(BAND, [[0, 1, 7]], process=False).export(file_type="glb")
    assert area_vectors(read("band.glb", edited_glb(as_strip, band)))[:, 2].tolist() == [0.5] * 6


def test_a_glb_node_with_a_camera_keeps_its_mesh():
    def add_camera(header):
        header["cameras"] = [{"perspective": {"yfov": 1, "znear": 1, "aspectRatio": 1}}]
        header["nodes"][-1]["camera"] = 0

    assert len(read("box.glb", edited_glb(add_camera))) == 12


@pytest.mark.parametrize(
    "content",
    [
        SQUARE.encode("utf-8-sig"),
        SQUARE.replace("\n", "\r\n").encode("utf-16"),
        ("# Küche\n" + SQUARE.replace("\n", "\r")).encode("cp1252"),
        SQUARE.replace("2 0 0", "2,0 0,0 0,0").replace(" ", "\t").encode(),
    ],
)
def test_text_is_read_however_it_was_saved(content):
    assert np.array_equal(read("saved.obj", content), read("plain.obj", SQUARE))


@pytest.mark.parametrize("end", [b"\n", bytes(64)])
def test_padding_after_a_ply_file_is_no_face(end):
    assert len(read("box.ply", box("ply") + end)) == 12


def test_a_binary_stl_may_begin_like_a_text_one():
    assert len(read("box.stl", b"solid" + box("stl")[5:])) == 12


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.obj", " \n", "is empty"),
        ("a.obj", "v 0 0 0\nv 1 0 0\n", "no face"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "no face with an area"),
        ("a.obj", "<html>Not found</html>", "a web page"),
        ("a.obj", SQUARE.replace("2 1 0", "2 1"), "line 3: a vertex needs three numbers"),
        ("a.obj", SQUARE.replace("2 1 0", "2 nan 0"), "not a finite number"),
        ("a.obj", SQUARE + "f 1 2\n", "line 6: a face needs three"),
        ("a.obj", SQUARE + "f 1 2 x\n", "line 6"),
        ("a.obj", SQUARE + "f 1 2 5\n", "missing vertex .the file has 4"),
        ("a.obj", SQUARE + "f 0 1 2\n", "missing vertex .the file has 4"),
        ("a.obj", SQUARE + "f -5 1 2\n", "missing vertex .the file has 4"),
        ("a.obj", SQUARE + "surf 0 1 0 1 1 2 4 3\n", "line 6: free-form"),
        ("a.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n3 2 1 0\n", "more faces"),
        ("a.ply", box("ply").replace(b"face 12", b"face 11"), "more faces"),
        ("a.glb", edited_glb(lambda h: h["meshes"][0]["primitives"][0].update(mode=6)), "fans"),
        ("a.glb", edited_glb(lambda h: h["accessors"][0].pop("bufferView")), "sparse arrays"),
        ("a.stl", "hello", "not in STL format"),
        (
            "a.ply",
            "ply\nformat ascii 1.0\nelement vertex 9999999999\nend_header\n",
            "not in PLY format",
        ),
        ("a.off", "OFF\n", "not in OFF format"),
        ("a.glb", "hello", "not in GLB format"),
        ("a.mesh", "hello", "not in a known mesh format.*OBJ, STL, PLY, GLB or OFF"),
        ("a.stl", "Kaydara FBX Binary  \0", "an FBX scene"),
        ("a.hgt", "\1\2", "a terrain as GeoTIFF"),
        ("a.csv", "x,y\n0,0\n", "a table.*problem.targets"),
        ("a.json", '{"type": "FeatureCollection"}', "a map layer.*problem.targets"),
        ("a.zip", pack({"layer.shp": b""}), "a map layer"),
        ("a.zip", pack({"room.obj": b""}), "zip archive.*Unpack"),
        ("a.3mf", pack({"3D/3dmodel.model": b""}), "a 3MF model"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_unreadable_meshes_are_named(name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, content)


def test_geometry_in_another_file_or_compressed_is_refused(tmp_path):
    (tmp_path / "box.bin").write_bytes(bytes(1000))
    external = edited_glb(lambda header: header["buffers"][0].update(uri=f"{tmp_path}/box.bin"))
    with pytest.raises(InputError, match="a separate file that coverlab will not open"):
        read("external.glb", external)
    draco = edited_glb(lambda h: h.update(extensionsRequired=["KHR_draco_mesh_compression"]))
    with pytest.raises(InputError, match="Export it uncompressed"):
        read("draco.glb", draco)


def test_materials_and_textures_are_not_opened(tmp_path, monkeypatch):
    named = tmp_path / "named.png"
    named.write_bytes(b"")
    textured = {
        "images": [{"uri": str(named)}],
        "textures": [{"source": 0}],
        "materials": [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}],
    }
    files = {
        "a.obj": f"mtllib {named}\ncall {named}\n{SQUARE}",
        "a.ply": box("ply").replace(
            b"element", f"comment TextureFile {named}\nelement".encode(), 1
        ),
        "a.glb": edited_glb(lambda header: header.update(textured)),
    }
    opened, real_open = [], builtins.open
    monkeypatch.setattr(builtins, "open", lambda *a, **k: opened.append(a[0]) or real_open(*a, **k))
    assert [len(read(name, content)) for name, content in files.items()] == [2, 12, 12]
    assert not [path for path in opened if "named" in str(path)]


@pytest.mark.parametrize(
    ("name", "extent"),
    [
        ("CornellBox-Original.obj", [2.02, 1.99, 2.03]),
        ("INRIA_MUSIS.stl", [5200, 6047, 2500]),
        ("level.glb", [18.277, 4.376, 15.471]),
        ("undulating.obj", [98.894, 10.869, 99.245]),
        ("viking_room.obj", [1.327, 1.461, 1.033]),
    ],
)
def test_public_meshes_have_their_extent(data, name, extent):
    triangles = read_mesh(InputFile.read(data / "meshes" / name))
    assert np.ptp(triangles, axis=(0, 1)) == pytest.approx(extent, abs=1e-3)
