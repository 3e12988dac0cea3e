"""One small town, as GIS programs save it, and the angular family's answer for it."""

import io
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import shapely

from coverlab.core.record import READ_AS
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import file_of

# Along a parallel at 59.9° north, 0, 400, 800 and 3,000 m east of the first place.
NAMES = ["007", "Café Zoë", "Torget", "Øya"]
DEGREES = np.array([[10.7, 59.9], [10.707173, 59.9001], [10.714346, 59.9002], [10.753797, 59.9003]])
WEIGHTS = [1, 2, 4, 5]


def projected(crs, degrees=DEGREES):
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return np.column_stack(move.transform(*np.transpose(degrees)))


def csv(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return file_of("\n".join([header, *rows]) + "\n")


def xy_table(xy=DEGREES):
    return csv("name,weight,X,Y", NAMES, WEIGHTS, *xy.T)


def write_layer(path, crs="EPSG:4326", shapes=None, fields=None, **options):
    """Written by GDAL."""
    shapes = shapely.points(projected(crs or 4326)) if shapes is None else shapes
    fields = {"name": NAMES, "weight": WEIGHTS} if fields is None else fields
    values = [np.array(v, dtype=object if isinstance(v[0], str) else None) for v in fields.values()]
    kind = shapes[0].geom_type if path.suffix == ".shp" else "Unknown"
    outlines = shapely.to_wkb(shapes)
    pyogrio.raw.write(path, outlines, values, list(fields), crs=crs, geometry_type=kind, **options)
    return path


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def keys(sites, targets=None, **more):
    given = {"sites": sites, "targets": targets or sites}
    return given | {"max_range": 450, "sectors": 1, "budget": 1} | more


def instance(*files, **more):
    return make_instance("angular", keys(*files, **more))


def answer(*files, **more):
    return run_method("angular", "greedy", keys(*files, **more))


def assert_right(record, weighted=True):
    """The second place reaches its two neighbours, and not the last."""
    (sensor,) = record.placement
    assert (record.objective, sensor.id) == (5 if weighted else 1, NAMES[1])
    np.testing.assert_allclose([sensor.lon, sensor.lat], DEGREES[1], atol=2e-6)


def reading(record):
    return "\n".join(record.environment[READ_AS])
