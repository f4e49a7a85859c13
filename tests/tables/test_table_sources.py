"""Tables from workbooks, from a model's text and from Python."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sopt
from sopt.compiler.tables import TableError, inline_table, table_from_records

ROWS = [["name", "price", "hours"], ["saw", 100, 1.125], ["007", 1200, 2.25]]
PARTS = {"name": ["saw", "007"], "price": [100, 1200], "hours": [1.125, 2.25]}


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def inline(text, **options):
    return inline_table(list(enumerate(text.splitlines(), 10)), shown_as="table t", **options)


def test_a_sheet_as_people_keep_it(read, cells):
    rows = [[], ["Parts"], [], *([None, *row] for row in [ROWS[0], [None, "EUR", "h"], *ROWS[1:]]), ["Source: Acme"]]
    table = read(workbook(Cover=[["This book lists our parts."]], Parts=rows))
    assert (cells(table), table.lines, table.find("price").kind) == (PARTS, (6, 7), "int")
    assert len(table.notes) == 4


def test_text_and_dates_among_stored_numbers(read):
    date = datetime.date(2024, 5, 1)
    table = read(workbook(W=[["id", "x", "ok"], [1, 1.125, True], [2, "2,5", False], [3, date, True]]))
    assert (table.keys, table.find("ok").cells) == ((1, 2, 3), (True, False, True))
    assert table.find("x").cells[:2] == (1.125, 2.5)
    assert "sheet 'W', row 4, column 'x': '2024-05-01" in table.find("x").faults[2]


def test_choosing_a_sheet(read, cells):
    data = workbook(Old=[["name", "d"], ["a", 1]], New=ROWS)
    assert cells(read(data, sheet="new")) == PARTS
    with pytest.raises(TableError, match=r"2 sheets \('Old', 'New'\).*`sheet \"Old\"`"):
        read(data)
    with pytest.raises(TableError, match="did you mean 'New'"):
        read(data, sheet="Neww")
    hidden = workbook(lambda book: setattr(book["Old"], "sheet_state", "hidden"), Old=[[1, 2]], New=ROWS)
    assert cells(read(hidden)) == PARTS


def test_a_far_value_is_past_the_limit_but_far_formatting_is_not(read, cells):
    with pytest.raises(TableError, match=r"row 1,000,000 and column 16,000.*20,000,000 cells"):
        read(workbook(lambda book: book["W"].cell(1_000_000, 16_000, "x"), W=ROWS))
    formatted = workbook(lambda book: setattr(book["W"].cell(1_000_000, 16_000), "number_format", "0.0"), W=ROWS)
    assert cells(read(formatted)) == PARTS


def edited(data, part, *replacements):
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            content = archive.read(name)
            for pattern, new in replacements if part in name else ():
                content, count = re.subn(pattern, new, content)
                assert count
            target.writestr(name, content)
    return file.getvalue()


def solved(folder, data, model):
    (folder / "t.xlsx").write_bytes(data)
    return sopt.parse(f'table t from "t.xlsx"\n{model}', folder).solve()


FORMULAS = workbook(W=[["name", "d", "area"], ["a", 3, "=B2*B2"], ["b", 2, "=B3*B3"], ["Total", "=B2+B3", "=C2+C3"]])


@pytest.mark.parametrize("stored", [b"<v/>", b"", b"<v>0</v>"])
@pytest.mark.parametrize(
    "use",
    [
        "var r in t\nminimize r.area",
        "var r in t\nminimize r.area if filled(r.area) else 0",
        "var r in t\nsimulator s(r) { response y }\nminimize y",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no formula uses this column")
def test_a_formula_that_was_never_computed_stops_a_model_that_uses_it(tmp_path, stored, use):
    data = edited(FORMULAS, "sheet2", (rb"</f><v ?(/>|></v>)", b"</f>" + stored))
    with pytest.raises(sopt.ModelError, match=r"row 2, column 'area'.*never computed"):
        solved(tmp_path, data, use)
    assert solved(tmp_path, data, "var r in t\nminimize r.d").design == {"r": "b"}


def test_a_result_that_was_never_computed_is_not_told(desk):
    desk.write("m.sopt", "var d in 1..9\nsimulator s(d) { response area }\nminimize area")
    Path("t.xlsx").write_bytes(workbook(W=[["d", "area"], [3, 9], [2, "=A3*A3"]]))
    assert "row 3, column 'area': a formula here was never computed" in desk("tell m.sopt t.xlsx", status=2).err


def test_a_computed_zero_is_a_value(tmp_path):
    results = (rb"B2</f><v ?(/>|></v>)", b"B2</f><v>9</v>"), (rb"B3\*B3</f><v ?(/>|></v>)", b"0</f><v>0</v>")
    assert solved(tmp_path, edited(FORMULAS, "sheet2", *results), "var r in t\nminimize r.area").objective == 0


def test_a_row_of_nothing_but_uncomputed_formulas_is_not_lost(read):
    with pytest.raises(TableError, match=r"row 3.*never computed"):
        read(workbook(W=[["name", "d"], ["a", 3], ['="b"', "=1+1"]]))


def formatted(formats, values):
    def edit(book):
        for row, code in enumerate(formats, 2):
            book["W"].cell(row, 2).number_format = code

    return workbook(edit, W=[["name", "x"], *zip("abc", values)])


@pytest.mark.parametrize("code", ["[h]:mm:ss", "h:mm", "mm:ss.0"])
def test_a_time_is_a_share_of_a_day(read, code):
    data, days = formatted([code] * 3, [90 / 86400, 1, 1.5]), [90 / 86400, 1, 1.5]
    assert read(data).find("x").cells == pytest.approx(days)
    assert read(data, key="x").keys[0].endswith("0:01:30")


@pytest.mark.parametrize(
    ("usual", "other"), [('0 "kg"', '0.0" lb"'), ("0\\ [$€-407]", '"$"#,##0_)'), ("h:mm", "0"), ("0", "h:mm")]
)
def test_a_format_that_shows_a_second_unit(read, usual, other):
    values = [0.25, 0.5, 0.75]
    assert list(read(formatted([usual, other, usual], values)).find("x").faults) == [1]
    assert read(formatted([usual] * 3, values)).find("x").cells == tuple(values)


def test_a_negative_time_is_not_midnight(read):
    assert list(read(formatted(["h:mm"] * 3, [0, -0.25, 0.5])).find("x").faults) == [1]


def test_an_answer_in_a_hidden_row_is_pointed_out(tmp_path):
    data = workbook(lambda book: setattr(book["W"].row_dimensions[2], "hidden", True), W=ROWS)
    assert "hidden" in str(solved(tmp_path, data, "var r in t\nminimize r.price"))
    assert "hidden" not in str(solved(tmp_path, data, "var r in t\nmaximize r.price"))


@pytest.mark.filterwarnings("error")
def test_a_workbook_needs_nothing_deprecated(read, cells):
    assert cells(read(workbook(W=ROWS))) == PARTS


def test_merged_cells_share_their_value_but_titles_and_headings_do_not(read, cells):
    rows = [["Parts"], ["name", "series", "d", "e"], ["a", 100, 2], ["b", None, 3, 4], ["# heavy"], ["c", 200, 5, 6]]

    def merge(book):
        for area in ("A1:D1", "B3:B4", "C3:D3", "A5:D5"):
            book["W"].merge_cells(area)

    table = read(workbook(merge, W=rows))
    assert cells(table) == {"name": ["a", "b", "c"], "series": [100, 100, 200], "d": [2, 3, 5], "e": [2, 4, 6]}


@pytest.mark.parametrize(("value", "kind"), [(-1e15, "n"), (1e300, "n"), ("#SPILL!", "e"), ("#NEW!", "e")])
def test_an_extreme_date_or_an_error_cell_does_not_stop_the_reading(read, capfd, value, kind):
    def spoil(book):
        cell = book["W"].cell(3, 3, value)
        cell.data_type, cell.number_format = kind, "yyyy-mm-dd"

    assert read(workbook(spoil, W=ROWS)).find("price").cells == (100, 1200)
    assert capfd.readouterr().err == ""


def test_a_damaged_workbook_is_read_or_refused(read):
    rng = np.random.default_rng(0)
    with zipfile.ZipFile(io.BytesIO(workbook(W=ROWS))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    refused = 0
    for name in rng.choice([name for name in parts if "theme" not in name], 100):
        at = rng.integers(len(parts[name]))
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for each, content in parts.items():
                archive.writestr(each, content[:at] + content[at + 9 :] if each == name else content)
        try:
            read(file.getvalue())
        except TableError:
            refused += 1
    assert 0 < refused < 100


def test_inline_cells(cells):
    table = inline(
        """name, x, grade, on\n "a, b" , 1_000, '304', true\n\nit's 6", 1.200, "C:\\", false,\n'-', -, "-", true"""
    )
    assert table.lines == (11, 13, 14)
    assert cells(table) == {
        "name": ["a, b", "it's 6\"", "-"],
        "x": [1000.0, 1.2, None],
        "grade": ["304", "C:\\", "-"],
        "on": [True, False, True],
    }


def test_inline_rows_are_never_skipped():
    table = inline('name, mass\nunit, kg\na, 1\nb, "1,200"\nTotal, 1')
    assert (len(table), list(table.find("mass").faults)) == (4, [0, 2])
    assert inline('n\n"1"\n"2"').keys == ("1", "2")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("a, b\nx, 1, 5", 11, "3 cells, but the header has 2"),
        ("a, b\nx, 1\ny", 12, "1 cell, but the header has 2"),
        ('a, b\n"x, 1', 11, "starts with a quote mark"),
        ('a, b\n"x"y, 1', 11, "starts with a quote mark"),
        ("a, , b\nx, 1, 2", 10, "no name"),
        ("a, b\nx, 1\nx, 2", 12, "repeated from row 11"),
        ("a, b", None, "no rows"),
        ("", None, "is empty"),
    ],
)
def test_inline_errors_carry_their_line(text, line, cause):
    with pytest.raises(TableError, match=cause) as caught:
        inline(text)
    assert caught.value.line == line


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame(PARTS),
        pd.DataFrame(PARTS, index=[7, 3]),
        pd.DataFrame(PARTS).convert_dtypes(),
        pd.DataFrame(PARTS).set_index("name"),
        pd.DataFrame(PARTS).set_index("name", drop=False),
        [{"name": "saw", "price": np.int32(100), "hours": np.float32(1.125)}, dict(zip(ROWS[0], ROWS[2]))],
    ],
    ids=range(6),
)
def test_records(cells, data):
    table = table_from_records(data, shown_as="parts")
    assert cells(table) == PARTS
    assert list(map(type, table.row(0).values())) == [str, int, float]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float16"])
def test_a_short_float_is_the_decimal_that_it_shows(dtype):
    frame = pd.DataFrame({"x": pd.Series([0.3, None], dtype=dtype)}).set_axis(np.float32([0.1, 0.2]))
    table = table_from_records(frame, shown_as="t")
    assert (table.keys, table.find("x").cells) == (("0.1", "0.2"), (0.3, None))
    assert table_from_records([{"n": 1, "x": np.float32(0.3)}], shown_as="t").find("x").cells == (0.3,)
    assert (
        sopt.parse("param p = 1.0\nvar x in 0..1\nminimize x + p", params={"p": np.float32(0.3)}).solve().objective
        == 0.3
    )


def test_the_levels_of_a_frames_header_are_joined():
    frame = pd.DataFrame([["a", 1, 2]], columns=pd.MultiIndex.from_tuples([("name", ""), ("I", "y"), ("I", "z")]))
    assert table_from_records(frame, shown_as="t").row(0) == {"name": "a", "I y": 1, "I z": 2}


def test_missing_values_in_records():
    values = [0.1 + 0.2, None, np.nan, pd.NA, pd.NaT]
    records = [{"id": row, "x": value} for row, value in enumerate(values)] + [{"id": 9}]
    assert table_from_records(records, shown_as="t").find("x").cells == (0.1 + 0.2, *[None] * 5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("t.csv", "not str"),
        (PARTS, "not dict"),
        ([[1, 2]], "row 1.*not list"),
        ([], "empty"),
        (pd.DataFrame(), "empty"),
    ],
    ids=range(5),
)
def test_other_data_than_records_are_refused(data, cause):
    with pytest.raises(TableError, match=cause):
        table_from_records(data, shown_as="t")
