import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import InputError
from tests.inputs.saved import CLEAN, meaning, table_of, workbook

PLAIN = "id,lat,lon,weight\n007,46.5,7.25,1200\nCafé Zoë,-33.125,151,0.5\n12,0,-0.001,1234567.5\n"
HEAD, BODY = PLAIN.split("\n", 1)
SAVED = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace("Café Zoë", '"Café Zoë"').replace(",", "   ").replace("\n", " \n  "),
    "aligned by tabs": PLAIN.replace("Café Zoë", '"Café Zoë"').replace(",", "\t\t"),
    "numpy": "# " + PLAIN.replace("Café Zoë", '"Café Zoë"').replace(",", " "),
    "R": 'id lat lon weight\n"1" "007" 46.5 7.25 1200\n"2" "Café Zoë" -33.125 151 0.5\n'
    '"3" "12" 0 -0.001 1234567.5\n',
    "padded": PLAIN.replace(",", " ,  "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "German": "id;lat;lon;weight\n007;46,5;7,25;1.200\nCafé Zoë;-33,125;151;0,5\n"
    "12;0;-0,001;1.234.567,5\n",
    "French": "id;lat;lon;weight\n007;46,5;7,25;1\u202f200\nCafé Zoë;−33,125;151;0,5\n"
    "12;0;−0,001;1\u00a0234\u00a0567,5\n",
    "English": PLAIN.replace("1200", '"1,200"').replace("1234567.5", '"1,234,567.5"'),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "ids as formulas": PLAIN.replace("007", '="007"'),
    "Excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Masts, by lat and lon\n\n" + PLAIN,
    "padded title": "Survey,north,,\nYear,2024,,\n,,,\n" + PLAIN,
    "title above semicolons": "Masts, 2024\n" + PLAIN.replace(",", ";"),
    "empty rows": "\n\n" + PLAIN.replace("\n", "\n,,,\n\n") + " \n",
    "unnamed columns": "".join(
        f",{line},,{n or ''}\n" for n, line in enumerate(PLAIN.splitlines())
    ),
    "trailing commas": HEAD + "\n" + BODY.replace("\n", ",,\n"),
    "a year as a name": HEAD + ",2020\n" + BODY.replace("\n", ",5\n"),
    "notes with line breaks": HEAD + ",note\n" + BODY.replace("\n", ',"a;b\n""c"", d"\n'),
    "a long outline": HEAD + ",wkt\n" + BODY.replace("\n", "," + "9" * 140_000 + "\n", 1),
    "joined files": PLAIN.replace("12,0", f"\ufeff{HEAD}\n12,0"),
    "totals": PLAIN + "Total,13.375,158.249,1235768\n",
    "totals of one column": PLAIN + "Sum:,,,1235768\n",
    "a row of units": HEAD + "\n,degrees_north,°E,persons\n" + BODY,
    "units in brackets": "Masts\n" + HEAD + "\n-,[deg],(deg),[per night]\n" + BODY,
    "tags": HEAD + "\n#loc+name,#geo+lat,#geo+lon,#population\n" + BODY,
    "units in joined files": PLAIN.replace("12,0", f"{HEAD}\n12,0").replace(
        "t\n", "t\n,deg,deg,\n"
    ),
    "an extra last cell": HEAD + "\n" + BODY.replace("\n", ",0\n"),
    "units and an extra cell": HEAD + "\n,deg,deg,\n" + BODY.replace("\n", ",ok\n"),
    "an index": HEAD + "\n" + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.splitlines())),
    "dollars": PLAIN.replace("1200", '"$1,200"').replace(",0.5", ",$0.50"),
    "capitals": " ID , LATITUDE ,Longitude, Population\n" + BODY,
    "lng": "Name,Lat,lng,weight\n" + BODY,
    "units": "mast_id,Latitude (°N),long [deg],pop\n" + BODY,
}


@pytest.mark.parametrize("way", SAVED)
def test_reads_as_the_clean_file(way):
    assert meaning(SAVED[way]) == CLEAN


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(encoding, ending):
    data = PLAIN.replace("\n", ending).encode(encoding)
    assert meaning(data) == CLEAN
    assert list(table_of(data).lines) == [2, 3, 4]


@pytest.mark.parametrize("name", ["Città", "Peña", "Sète", "Tromsø", "São João", "L’Haÿ", "£5 €"])
@pytest.mark.parametrize("others", [0, 500])
def test_a_western_windows_file_keeps_its_few_accents(name, others):
    table = table_of((f"id,x,y\n{name},1,2\n" + "Stop,3.25,4.5\n" * others).encode("cp1252"))
    assert table.text("id")[0] == name
    assert "was read as cp1252" in table.origin.notes[0]


@pytest.mark.parametrize(
    ("page", "name"), [("cp1250", "Łódź Ťa"), ("cp1251", "Москва"), ("cp932", "東京タワー")]
)
def test_another_code_page_keeps_its_numbers_and_gets_a_note(page, name):
    table = table_of(f"id,x,y\n{name},1.5,2\n".encode(page))
    assert table.numbers("x").tolist() == [1.5]
    assert "save it as UTF-8" in table.origin.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_far_down_the_file_is_read(encoding):
    text = "id,x,y\n" + "a,1.5,2.5\n" * 30_000 + "Münster,1,2\n"
    assert table_of(text.encode(encoding)).text("id")[-1] == "Münster"


def test_a_place_may_be_called_total():
    assert meaning("id,x,y,weight\na,1,1,1\nb,2,2,1\nTotal,3,5,2\n")[0] == ["a", "b", "Total"]


@given(
    st.lists(st.text("ab ,;\t|\"'\né0", max_size=6).map(str.strip), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
)
def test_any_ids_come_back_from_a_csv_writer(ids, delimiter):
    text = io.StringIO()
    rows = [[name, number, -0.5] for number, name in enumerate(ids)]
    csv.writer(text, delimiter=delimiter).writerows([["id", "x", "y"], *rows])
    assert meaning(text.getvalue())[:2] == (ids, [row[1:] for row in rows])


def test_lines_are_counted_through_titles_line_breaks_and_many_rows():
    text = 'Title\n\nid,x,y\n"a\nb",1,2\n\n' + "c,1,2\n" * 2000 + "d,oops,2\n"
    with pytest.raises(InputError, match=r"t\.csv, line 2007, column 'x': 'oops' is not a finite"):
        meaning(text)


def test_a_header_of_the_users_own_words_is_found_below_a_title():
    text = "My masts; all of them\nOst;Nord;Art\n1,5;2;hoch\n3;4;tief\n"
    assert meaning(text, {"x": "ost", "y": "Nord"})[1] == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no data"),
        ("x,y\n\n", "has no data"),
        ("1,2\n3,4\n", "has no header"),
        ("1 2\n3 4\n", "has no header"),
        ("A,1,2\nB,3,4\n", "has no header"),
        ("NO,Oslo,59.91,10.75\nNO,Bergen,60.39,5.32\n", "has no header"),
        ("a;mast;597100;6643100\nb;roof;597300;6643900\n", "has no header"),
        ("a,mast,POINT (1 2)\nb,roof,POINT (3 4)\n", "has no header"),
        (workbook([[1, 2], [3, 4]]), "has no header"),
        (workbook([["NO", "Oslo", 59.91, 10.75], ["NO", "Moss", 59.43, 10.66]]), "has no header"),
        ("Ost,Nord,2019,2020\n1,2,3,4\n", "needs the columns"),
        ("x,y\n1,2\n3,5,4\n", "line 3.*more cells.* 2 column"),
        ("x y weight\n1 2 3\n4 5\n", "line 3: there are fewer cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "line 2: a quote"),
        ('x,y,note\n1,2,"open\n3,4,b\n5,6,"again\n', "line 2: a quote"),
        ("x,y\nm,2\n1,2\n", "line 2, column 'x': 'm'.*number"),
        ("x,X,y\n1,2,3\n", "two columns for 'x'"),
        ("a,b\n1,2\n", "x and y.*lat and lon.*'a', 'b'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", "PNG|picture|image"),
        ("x,y\n1,2\n".encode("utf-16")[:-1], "truncated"),
        ("id,x,y\na\0,1,2\n", "not a text file"),
        (b"\xd0\xcf\x11\xe0\0", r"old \.xls"),
        (b"\x1f\x8b\x08", "gzip"),
        ("<?xml version='1.0'?><a/>", "XML"),
    ],
    ids=lambda value: None if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        meaning(content)


@pytest.mark.parametrize(
    "position",
    [
        "POINT (1 2)",
        "POLYGON ((0 0, 4 0 , 4 3, 0 0))",
        "(60.16, 24.93)",
        "60°09'44.8\"N 24° 55' 3\" E",
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", None])
@pytest.mark.parametrize("title", ["", "Huts, north side\n\n"])
def test_a_table_whose_positions_are_text(position, delimiter, title):
    cell = f'"{position}"' if delimiter == "," and "," in position else position
    rows = [["hut", "the place"], ["a b", cell], ["c", cell]]
    lines = [delimiter.join(row) if delimiter else row[1] for row in rows]
    table = table_of(title + "\n".join(lines), {"geometry": "the place"})
    assert table.text("geometry") == [position, position]


@pytest.mark.parametrize("text", ["a b\n1.5 2.5\n", "a b\n1 2\n1.5 2.5\n", "a,b\n1.5, 2.5\n"])
def test_two_columns_of_numbers_are_not_one_of_pairs(text):
    assert meaning(text, {"x": "a", "y": "b"})[1][-1] == [1.5, 2.5]


@pytest.mark.parametrize("text", ["hut,spot\na,lost\nb,{0}\nc,{0}\n", "spot\nlost\n{0}\n{0}\n"])
def test_a_first_row_without_its_position_is_not_the_header(text):
    assert table_of(text.format("POINT (1 2)")).text("spot")[0] == "lost"
