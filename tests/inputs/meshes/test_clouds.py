import hashlib
import struct

import numpy as np
import pytest

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.meshes.mesh import read_mesh
from coverlab.inputs.tables.table import read_table

ROLES = ("x", "y", "z", "nx", "ny", "nz")
POINTS = [[0.1, 2, -3.5, 0, 0, 1], [4, 5.25, 6, 0, -1, 0]]
# A histogram and padding come between the position and the normal.
FIELDS = (
    "FIELDS x y z bins _ normal_x normal_y normal_z\nSIZE 4 4 8 2 1 4 4 4\n"
    "TYPE F F F U U F F F\nCOUNT 1 1 1 3 4 1 1 1\n"
)


def file(name, content):
    data = content.encode() if isinstance(content, str) else content
    return InputFile(name, hashlib.sha256(data).hexdigest(), data)


def values(content):
    table = read_table(file("cloud", content))
    return np.column_stack([table.numbers(role) for role in ROLES if table.has(role)]).tolist()


def lines(points):
    return "".join(" ".join(map(str, point)) + "\n" for point in points)


def pcd(layout, body, fields=FIELDS, count=2):
    header = (
        f"# a scan\nVERSION .7\n{fields}WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {layout}\n"
    )
    return header.encode() + (body.encode() if isinstance(body, str) else body)


def plain_pcd(points):
    return pcd("ascii", lines(points), "FIELDS x y z normal_x normal_y normal_z\n", len(points))


def ply(layout, body, before="", after="", count=2):
    fields = "".join(f"property float {role}\n" for role in ROLES)
    header = (
        f"ply\nformat {layout} 1.0\n{before}element vertex {count}\n{fields}{after}end_header\n"
    )
    return header.encode() + (body.encode() if isinstance(body, str) else body)


def packed(stream, size):
    return struct.pack("<II", len(stream), size) + stream


def by_field():
    """As PCL packs a cloud: field by field, without the padding, here in plain runs."""
    x, y, z, *normal = np.array(POINTS).T
    fields = [x.astype("<f4"), y.astype("<f4"), z.astype("<f8"), np.ones(6, "<u2")]
    raw = b"".join(field.tobytes() for field in [*fields, np.array(normal, "<f4")])
    runs = [raw[start : start + 32] for start in range(0, len(raw), 32)]
    return packed(b"".join(bytes([len(run) - 1]) + run for run in runs), len(raw))


BINARY = b"".join(struct.pack("<ffd3H4x3f", *p[:3], 7, 8, 9, *p[3:]) for p in POINTS)
NO_FACES = "element face 0\nproperty list uchar int vertex_indices\n"
CAMERA = "element camera 1\nproperty float focal\n"
CLOUDS = {
    "text PCD": pcd("ascii", lines([*p[:3], 7, 8, 9, *p[3:]] for p in POINTS)),
    "text PCD with padding": pcd("ascii", lines([*p[:3], *range(7), *p[3:]] for p in POINTS)),
    "binary PCD": pcd("binary", BINARY + bytes(100)),
    "packed PCD": pcd("binary_compressed", by_field()),
    "text PLY": ply("ascii", lines(POINTS), after=NO_FACES),
    "little PLY": ply("binary_little_endian", np.array(POINTS, "<f4").tobytes()),
    "big PLY": ply("binary_big_endian", np.array(POINTS, ">f4").tobytes(), after=NO_FACES),
    "camera last": ply("ascii", lines(POINTS) + "35\n", after=CAMERA),
    "camera first": ply("binary_big_endian", bytes(4) + np.array(POINTS, ">f4").tobytes(), CAMERA),
}


@pytest.mark.parametrize("kind", CLOUDS)
def test_each_layout_gives_the_decimals_that_were_meant(kind):
    assert values(CLOUDS[kind]) == POINTS


@pytest.mark.parametrize("kind", ["text PCD", "text PLY"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_is_read_as_windows_saves_it(kind, encoding):
    text = CLOUDS[kind].decode().replace("\n", "\r\n").replace("5.25", "5,25")
    assert values(text.encode(encoding)) == POINTS


def test_packed_data_repeats_earlier_bytes():
    # One float, 20 bytes that repeat it, another float, and 8 bytes from 8 back.
    one, two = struct.pack("<f", 1), struct.pack("<f", 2)
    stream = b"\3" + one + b"\xe0\x0b\3" + b"\3" + two + b"\xc0\7"
    cloud = pcd("binary_compressed", packed(stream, 36), "FIELDS x y z\n", 3)
    assert values(cloud) == [[1, 1, 2], [1, 1, 1], [1, 1, 2]]


def test_points_without_a_position_are_left_out_and_the_others_keep_their_numbers():
    table = read_table(file("a.pcd", plain_pcd([["nan"] * 6, *POINTS])))
    assert (table.numbers("x").tolist(), table.place(0)) == ([0.1, 4], "point 2")
    assert "1 of the 3 points" in table.notes[0]


def test_a_missing_normal_is_that_of_the_nearest_point():
    cloud = plain_pcd([*POINTS, [4, 5, 6, 0, 0, 0], [0, 2, -3, "nan", "nan", "nan"]])
    assert [point[3:] for point in values(cloud)[2:]] == [[0, -1, 0], [0, 0, 1]]
    assert "at 2 of the 4 points" in read_table(file("a.pcd", cloud)).notes[0]


def test_normals_that_are_all_zero_are_none():
    cloud = plain_pcd([[1, 2, 3, 0, 0, 0]])
    assert values(cloud) == [[1, 2, 3]]
    assert "without normals" in read_table(file("a.pcd", cloud)).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcd("binary", BINARY[:-1]), "truncated"),
        (pcd("binary_compressed", by_field()[:-1]), "truncated"),
        (pcd("binary_compressed", packed(b"\xe0\x0f\0", 24), "FIELDS x y z\n"), "truncated"),
        (pcd("binary_compressed", packed(b"", 2**31)), "more than 1 GiB"),
        (pcd("binary", b"", count=10**9), "1,000,000,000 points.*Thin the cloud"),
        (pcd("ascii", "1 2 3\n", "FIELDS x y z\n"), "states 2 points but has only 1"),
        (pcd("ascii", "1 2 3\n" * 3, "FIELDS x y z\n"), "states 2 points but has more"),
        (pcd("ascii", "1 2 3\n1 2\n", "FIELDS x y z\n"), "point 2: its line should have 3"),
        (pcd("ascii", "1 2\n3 4\n", "FIELDS x y\n"), "no field 'z'"),
        (plain_pcd([["nan"] * 6]), "no point with a finite"),
        (ply("binary_little_endian", bytes(47)), "truncated"),
        (ply("binary_little_endian", b"", count=10**9), "Thin the cloud"),
        (ply("ascii", "", after=NO_FACES.replace("0", "1")), "with faces.*problem.mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_clouds_are_named(content, message):
    with pytest.raises(InputError, match=f"cloud.*{message}"):
        values(content)


@pytest.mark.parametrize("kind", ["binary PCD", "text PLY"])
def test_a_cloud_is_no_mesh(kind):
    with pytest.raises(InputError, match=r"scan is a point cloud.*problem\.targets"):
        read_mesh(file("scan", CLOUDS[kind]))
