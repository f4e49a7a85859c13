"""Encodings, separators and quotes; files that are no tables; real catalogues."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sopt.compiler.tables import TableError, read_table

CLEAN = "name,price,hours\nSäge,100,1.5\ndrill,155,0.78\n"
PARTS = {"name": ["Säge", "drill"], "price": [100, 155], "hours": [1.5, 0.78]}
DATA = Path(os.environ.get("SOPT_DATA", "data")).absolute()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(read, cells, encoding, line_end):
    assert cells(read(CLEAN.replace("\n", line_end).encode(encoding))) == PARTS


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", ", ", " | "])
@pytest.mark.parametrize("trailing", [False, True])
def test_separators(read, cells, separator, trailing):
    text = CLEAN.replace("\n", ",\n") if trailing else CLEAN
    assert cells(read(text.replace(",", separator))) == PARTS


@pytest.mark.parametrize("declaration", ["sep=;", '"sep=;"', "SEP=;;;"])
def test_a_declared_separator_keeps_row_numbers(read, cells, declaration):
    table = read(f"{declaration}\n{CLEAN.replace(',', ';')}")
    assert (cells(table), table.lines) == (PARTS, (3, 4))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name;mass, kg\na;1,5\nb;2,5\n", {"name": ["a", "b"], "mass, kg": [1.5, 2.5]}),
        ("name,tags\na,x;y;z\nb,u;v;w\n", {"name": ["a", "b"], "tags": ["x;y;z", "u;v;w"]}),
        ("Parts\nname,tags\na,x|y|z\nb,u|v|w\n", {"name": ["a", "b"], "tags": ["x|y|z", "u|v|w"]}),
        ("Parts, 2024\n\nname;m\na;1,5\nb;2,5\nNote: a, b\n", {"name": ["a", "b"], "m": [1.5, 2.5]}),
        ("name\tkind\na\tx, y\nb\tu, v\n", {"name": ["a", "b"], "kind": ["x, y", "u, v"]}),
        ("size\n1,5\n2,5\n", {"size": ["1,5", "2,5"]}),
        ('name,d\n"a, ""b""",1\npipe 6",2\n', {"name": ['a, "b"', 'pipe 6"'], "d": [1, 2]}),
        (
            'name,about,d\na,"one, two\nthree",1\nb,x,2\n',
            {"name": ["a", "b"], "about": ["one, two\nthree", "x"], "d": [1, 2]},
        ),
        ("| name | d |\n|---|---|\n| a | 1 |\n| b | 2 |\n", {"name": ["a", "b"], "d": [1, 2]}),
    ],
)
def test_separators_inside_cells(read, cells, text, expected):
    assert cells(read(text)) == expected


@pytest.mark.parametrize(
    "text",
    ['name,d\na,1\n"b,2\nc,3\n', 'name,d\na,1\nb,"2', 'name,kind,d\na,steel,1\nb,",2\nc,oak,3\nd,",4\ne,ash,5\n'],
)
def test_an_open_quote_cannot_swallow_rows(read, text):
    with pytest.raises(TableError, match=r"row 3: a cell opens a quote"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "x y z\n1.5 2 -3\n2.5 4 5\n",
        "x y     z\n1.5  2  -3\n2.5  4  5\n",
        "# made today\n# x y z\n1.5e+00 2 -3\n2.5e+00 4  5\n",
        "Results\n\n     x    y    z\n   1.5    2   -3\n   2.5    4    5\n",
        "% x  y   z\n  1,5  2  -3\n  2,5  4   5\n",
        '"x" "y" "z"\n1.5 2  -3\n2.5 4  5\n',
    ],
)
def test_columns_that_spaces_separate(read, cells, text):
    assert cells(read(text, keyed=False)) == {"x": [1.5, 2.5], "y": [2, 4], "z": [-3, 5]}


def test_spaces_in_names(read, cells):
    assert cells(read("name     dry mass\nIPE 200  22.4\nIPE 240  30.7\n"))["dry mass"] == [22.4, 30.7]
    assert read("section name\nIPE 200\nIPE 240\n").keys == ("IPE 200", "IPE 240")


def test_a_gap_among_spaces_is_not_guessed(read):
    with pytest.raises(TableError, match=r"row 3.*wrong column"):
        read("x  y  z\n1  2  3\n4     6\n7  8  9\n", keyed=False)


def test_a_long_cell(read):
    long = "1.5," * 50_000
    assert read(f'name,about,d\na,"{long}",1\nb,"{long}",2\n').row(1) == {"name": "b", "about": long, "d": 2}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "labels", ["Ø8 Ø10", "écrou€ tête", "Größe Maß", "½ ¾", "pää yö", "10µF 20°C", "AÇÃO niño", "“A” ±1", "œuf Þórður"]
)
def test_short_files_keep_their_letters(read, labels, encoding):
    text = "name;price\n" + "".join(f"{label};1,5\n" for label in labels.split())
    assert list(read(text.encode(encoding)).keys) == labels.split()


@pytest.mark.parametrize(("word", "encoding"), [("Балка", "cp1251"), ("δοκός", "cp1253"), ("工字钢", "gbk")])
def test_a_word_in_another_code_page_is_refused(read, word, encoding):
    with pytest.raises(TableError, match="save the file as CSV UTF-8"):
        read(f"name,depth,price\nplain beam,100,12.5\nwide flange,200,31.5\n{word},300,40\n".encode(encoding))


def test_a_line_from_an_old_editor_spoils_no_other(read):
    assert list(read("name,d\nGröße,1\n".encode() + "Maß,2\n".encode("cp1252")).keys) == ["Größe", "Maß"]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "is empty"),
        (b" \n,,\n", "is empty"),
        (b"name,price\n", "no rows"),
        (b"%PDF-1.7\n", "neither CSV"),
        (b'[{"name": "a"}]', "neither CSV"),
        (np.random.default_rng(0).bytes(2000), "neither CSV"),
        (b"name,d\na\x00,1\n", "row 2.*zero byte"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be opened as a workbook"),
    ],
    ids=range(9),
)
def test_files_that_hold_no_table(read, contents, cause):
    with pytest.raises(TableError, match=f"parts.csv.*{cause}"):
        read(contents)


def test_wrong_paths_and_options(read, tmp_path):
    with pytest.raises(TableError, match="has no sheets"):
        read(CLEAN, sheet="W")
    with pytest.raises(TableError, match=r"no such file.*did you mean 'parts.csv'"):
        read_table(tmp_path / "part.csv", shown_as="part.csv")
    with pytest.raises(TableError, match="is a folder"):
        read_table(tmp_path, shown_as="here")


@pytest.mark.parametrize("ragged", [False, True])
def test_the_limit_on_cells(read, ragged):
    header = ",".join(f"c{column}" for column in range(5000))
    with pytest.raises(TableError, match="20,000,000 cells"):
        read(header + ("\n1,2" if ragged else "\n" + "," * 4999) * 4001)


def test_reading_text_loads_no_spreadsheet_library():
    code = "import sys, sopt.compiler.tables; sys.exit('python_calamine' in sys.modules or 'pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.skipif(not DATA.is_dir(), reason="the published catalogues are not in the folder SOPT_DATA")
@pytest.mark.parametrize("name", ["steel/W_shapes.csv", "direct_arylation/ligand.csv", "direct_arylation/results.csv"])
def test_published_catalogues_agree_with_pandas(name):
    frame = pytest.importorskip("pandas").read_csv(DATA / name, na_values=["–"])
    table = read_table(DATA / name, shown_as=name)
    assert (len(table), len(table.columns), table.notes, table.doubts) == (*frame.shape, (), {})
    for column, series in frame.select_dtypes("number").items():
        np.testing.assert_allclose(table.find(column).numbers, series, rtol=1e-9)
