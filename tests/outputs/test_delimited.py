import csv
import io

import pytest

from coverlab.outputs.delimited import to_csv


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("\r=1", "'\n=1"),
        ("-12.5", "-12.5"),
        ('a,"b"\rc', 'a,"b"\nc'),
    ],
)
def test_text_stays_text_in_a_spreadsheet(text, written):
    assert list(csv.reader(io.StringIO(to_csv(["id"], [{"id": text}])))) == [["id"], [written]]
