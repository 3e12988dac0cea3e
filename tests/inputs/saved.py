"""One small table, and the ways in which programs save it."""

import hashlib
import io
import json

from coverlab import read_points
from coverlab.inputs.files import InputFile
from coverlab.inputs.tables.table import read_table

HEADER = ["id", "lat", "lon", "weight"]
ROWS = [["007", 46.5, 7.25, 1200], ["Café Zoë", -33.125, 151, 0.5], ["12", 0, -0.001, 1234567.5]]
CLEAN = (
    ["007", "Café Zoë", "12"],
    [[7.25, 46.5], [151, -33.125], [-0.001, 0]],
    [1200, 0.5, 1234567.5],
)


def file_of(content, name="t.csv"):
    data = content.encode() if isinstance(content, str) else content
    return InputFile(name, hashlib.sha256(data).hexdigest(), data)


def table_of(content, columns=None, name="t.csv"):
    return read_table(file_of(content, name), columns)


def meaning(content, columns=None):
    table = table_of(content, columns)
    points = read_points(table)
    return points.ids, points.coordinates.tolist(), table.numbers("weight", default=1).tolist()


def workbook(*sheets, adjust=lambda book: None):
    import openpyxl

    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    adjust(book)
    book.save(saved)
    return saved.getvalue()


def parquet(columns):
    import pyarrow as pa
    import pyarrow.parquet as pq

    saved = io.BytesIO()
    pq.write_table(pa.table(columns), saved)
    return saved.getvalue()


def point(position, **properties):
    geometry = position and {"type": "Point", "coordinates": position}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(features, **members):
    return json.dumps({"type": "FeatureCollection", **members, "features": features})
