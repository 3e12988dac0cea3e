import gzip
import re

import pytest

from coverlab import InputError, InputFile
from coverlab.inputs.set_covering import read_sets

BY_ROWS = "2 3\n 5 6\n 7\n 2 1 3\n 2 2\n 3\n"
BY_COLUMNS = "2 3\n5 1 1\n6 1 2\n7 2 1 2\n"


@pytest.fixture
def read(tmp_path):
    def from_content(content, layout=None):
        (tmp_path / "scp").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sets(InputFile.read(tmp_path / "scp"), layout)

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        BY_ROWS,
        BY_COLUMNS,
        BY_ROWS.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(BY_COLUMNS.encode(), mtime=0),
        BY_ROWS.replace("2 1 3", "3 1 3 3").replace("7", "7.0"),
    ],
)
def test_both_layouts_give_the_same_sets(read, content):
    sets = read(content)
    assert (sets.n_rows, sets.costs.tolist()) == (2, [5, 6, 7])
    assert (sets.column.tolist(), sets.row.tolist()) == ([0, 1, 2, 2], [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "must start with the numbers of rows"),
        ("1e9 1e9", "each from 1 to"),
        ("x,y\n1,2", "line 1: 'x,y' is not a number"),
        (BY_ROWS.replace("7", "nan"), "line 3: 'nan' is not a number"),
        (BY_ROWS[:-3], "ends before row 2 of 2"),
        (BY_ROWS + "1", "line 7: more numbers follow the last row"),
        (BY_ROWS.replace("1 3", "0 3"), "line 4: there is no column 0"),
        (BY_ROWS.replace("6", "-6"), "line 2: the cost -6 is negative"),
        (
            BY_COLUMNS.replace("6 1 2", "6 1 3"),
            "columns, line 3: there is no row 3",
        ),
        (BY_COLUMNS.replace("6 1 2", "6 9 2"), "column 2 cannot have 9 of 2 rows"),
        (gzip.compress(BY_ROWS.encode(), mtime=0)[:-9], "truncated"),
    ],
)
def test_damage_is_named(read, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(content)


def test_a_file_that_fits_both_layouts_needs_the_key(read):
    both = "2 2  2 1  1 2  1 1"
    with pytest.raises(InputError, match=r"problem\.sets_layout=rows"):
        read(both)
    assert read(both, "rows").costs.tolist() == [2, 1]
    assert read(both, "columns").costs.tolist() == [2, 2]
