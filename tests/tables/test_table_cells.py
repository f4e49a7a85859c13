"""How cells are read: numbers, empty cells, faults, keys and names."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sopt
from sopt.common.numerals import written_numeral
from sopt.compiler.tables import TableError


@pytest.fixture
def column(read):
    """Read these cells as the column `x`, beside a column `y` that repeats one cell."""

    def column(*texts, separator=",", beside="1"):
        rows = [("name", "x", "y"), *((f"p{row}", text, beside) for row, text in enumerate(texts))]
        lines = (separator.join('"' + cell.replace('"', '""') + '"' for cell in row) for row in rows)
        return read("\n".join(lines)).find("x")

    return column


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1", "-2", "+3"], [1, -2, 3]),
        (["1", "2.5", "91.", ".5"], [1.0, 2.5, 91.0, 0.5]),
        (["1,056.0", "1,200"], [1056.0, 1200.0]),
        (["1.056,0", "1.200"], [1056.0, 1200.0]),
        (["1,5", "1,200"], [1.5, 1.2]),
        (["0,125", "1,200"], [0.125, 1.2]),
        (["1,056,000", "1,200"], [1056000, 1200]),
        (["1.056.000", "1.200"], [1056000, 1200]),
        (["1 056", "1\xa0200", "1\u202f300", "1'400", "1’500"], [1056, 1200, 1300, 1400, 1500]),
        (["1,20,000", "5"], [120000, 5]),
        (["1.6E+03", "1.234e-2"], [1600.0, 0.01234]),
        (["1,6E+03", "1,234E+03"], [1600.0, 1234.0]),
        (["−2", "–3", "１２"], [-2, -3, 12]),
        (["$5", "-$6", "$-7", "$ 8", "9"], [5, -6, -7, 8, 9]),
        (["5,50 €", "1.200,00 €"], [5.5, 1200.0]),
        (["'12", '="13"', " 14 "], [12, 13, 14]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["10", "05", "20"], [10, 5, 20]),
        (["1", "", "-", "–", "n/a", "N/A", "NaN"], [1, None, None, None, None, None, None]),
        (["TRUE", "false", "-"], [True, False, None]),
        (["Na", "none", "-", "n/a"], ["Na", "none", None, None]),
        (["007", "012", "120"], ["007", "012", "120"]),
        (["steel", "oak", "304"], ["steel", "oak", "304"]),
        (["true", "false", "auto"], ["true", "false", "auto"]),
        (["2024-01-05", "2024-02-06"], ["2024-01-05", "2024-02-06"]),
    ],
)
@pytest.mark.parametrize("separator", ",;")
def test_values(column, texts, values, separator):
    read = column(*texts, separator=separator)
    assert not read.faults
    assert [(cell, type(cell)) for cell in read.cells] == [(value, type(value)) for value in values]


@pytest.mark.parametrize(
    ("text", "separator", "beside", "value"),
    [
        ("1,200", ",", "2.5", 1200),
        ("1,200", ";", "2,5", 1.2),
        ("1.200", ";", "2,5", 1200),
        ("1.200", ";", "2.5", 1.2),
        ("1.200", "\t", "2,5", 1200),
        ("1.200", ",", "1", 1.2),
        ("1.125", "\t", "1", 1.125),
        ("1,200", ",", "1", None),
        ("1,200", ";", "1", None),
        ("1.200", ";", "1", None),
        ("1.200", "\t", "1", None),
        ("1,200", ",", "M1.6", None),
        ("1,200", ";", "01.02.2024", None),
    ],
)
def test_the_rest_of_the_file_is_evidence(column, text, separator, beside, value):
    read = column(text, "8", separator=separator, beside=beside)
    if value is None:
        assert "row 2, column 'x'" in read.faults[0]
        assert "write 1200 or 1.2" in read.faults[0]
    else:
        assert read.cells == (value, 8)


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize(
    "texts",
    [
        ("950", "1.200", "800"),
        ("95", "1.249", "80"),
        ("2", "5", "1.125", "600"),
        ("$950", "$1.200"),
        ("-950", "-1.249"),
        ("95", "25.000"),
    ],
)
def test_whole_numbers_that_suit_thousands_leave_a_point_in_doubt(column, texts, separator):
    (fault,) = column(*texts, separator=separator).faults.values()
    assert "is ambiguous" in fault


def test_decimals_of_three_digits_are_ordinary(column):
    assert column("1.200", "2.500", "310.750").cells == (1.2, 2.5, 310.75)
    assert column("1.125", "2", "18", "24").cells == (1.125, 2, 18, 24)


def test_a_currency_other_than_the_headers(read):
    assert list(read("name,price (EUR)\na,5\nb,$6\nc,7 €\nd,8 EUR\n").columns[1].faults) == [1]


def test_the_way_out_of_an_ambiguity_is_not_ambiguous(column):
    assert "write 1125 or 1.1250" in column("1,125", separator=";").faults[0]
    assert column("1.1250", separator=";").cells == (1.125,)


@pytest.mark.parametrize(
    "slip", ["12 kg", "1O5", "1..5", "1,5", "1 5", "12%", "1e999", "inf", "#DIV/0!", "(3)", "3-4", "tbd", "1_0", "5 €"]
)
@pytest.mark.parametrize("position", range(3))
def test_a_mistyped_cell_is_a_fault_in_a_numeric_column(column, slip, position):
    texts = ["$2.5", "$3.5"]
    texts.insert(position, slip)
    read = column(*texts)
    assert (read.kind, list(read.faults), read.cells[position]) == ("float", [position], slip)
    assert read.faults[position].startswith(f"parts.csv, row {position + 2}, column 'x': '{slip}'")
    assert np.isnan(read.numbers).tolist() == [row == position for row in range(3)]


def test_one_slip_cannot_rescale_its_column(column):
    read = column("1,200", "1,500", "1,80", beside="2.5")
    assert (read.cells[:2], list(read.faults)) == ((1200, 1500), [2])


def test_a_word_in_place_of_most_numbers_does_not_make_labels(column):
    read = column("5", "6", "7", *["on request"] * 5)
    assert (read.kind, list(read.faults)) == ("int", [3, 4, 5, 6, 7])


def test_units_on_most_cells_do_not_make_labels(column):
    read = column("12 kg", "15 kg", "18")
    assert (read.kind, list(read.faults)) == ("int", [0, 1])
    assert "write the number alone" in read.faults[0]


def test_a_mistyped_truth(column):
    read = column("true", "flase", "false")
    assert (read.kind, list(read.faults), read.numbers[0]) == ("bool", [1], 1)


@settings(derandomize=True, deadline=None, database=None)
@given(st.decimals(-(10**12), 10**12, places=2), st.sampled_from([",.", ".,", " ,", " .", "'."]))
def test_any_grouped_number_reads_back(number, marks):
    numeral = written_numeral(f"{number:,}".translate(str.maketrans(",.", marks)))
    assert (numeral.proves, float(numeral.read(marks[1]))) == (marks[1], float(number))


def test_only_required_cells_must_be_there(read):
    table = read("name,d,w\na,1,-\nb,2,3\nc,3,4 kg\n")
    table.require(table.find("d"), range(3))
    table.require(table.find("w"), [1])
    with pytest.raises(TableError, match=r"parts.csv, row 2, column 'w'.*'a' is empty.*`where`"):
        table.require(table.find("w"), range(3))
    with pytest.raises(TableError, match=r"parts.csv, row 4, column 'w': '4 kg'"):
        table.require(table.find("w"), [1, 2])


@pytest.mark.parametrize(
    ("texts", "keys"),
    [("7 -8 0", (7, -8, 0)), ("007 7", ("007", "7")), ("1.5 1.50", ("1.5", "1.50")), ("a A -", ("a", "A", "-"))],
)
def test_keys_stay_as_typed(read, texts, keys):
    table = read("id,d\n" + "".join(f"{text},1\n" for text in texts.split()))
    assert table.keys == table.key.cells == keys
    assert table.row(0) == {"id": keys[0], "d": 1}


def test_decimal_keys_are_numbers_too(read):
    table = read("area;price\n1,5;3\n2,5;4\n")
    assert (table.keys, table.key.numbers.tolist()) == (("1,5", "2,5"), [1.5, 2.5])
    assert (table.key.kind, read("id,d\n007,1\n7,2\n").key.kind) == ("float", "text")


def test_keys_are_unique_and_present(read):
    text = "kind,code\nbolt,a\nbolt,b\n"
    with pytest.raises(TableError, match=r"row 3, column 'kind'.*'bolt' is repeated from row 2.*`key`"):
        read(text)
    assert read(text, key=" CODE").keys == ("a", "b")
    with pytest.raises(TableError, match=r"row 3, column 'name': the key is empty"):
        read("name,d\na,1\n,2\n")


def test_finding_columns(read):
    table = read("name, Unit  Price ,d,D,Ix,IX,w,w\na,1,2,3,4,5,6,7\n")
    assert [table.find(name).cells for name in ("unit price", "d", "D")] == [(1,), (2,), (3,)]
    assert (table.row(0)["w"], table.row(0)["w (2)"]) == (6, 7)
    for name, cause in [("ix", "'Ix' or 'IX'"), ("w", "is repeated"), ("nmae", "did you mean 'name'")]:
        with pytest.raises(TableError, match=cause):
            table.find(name)


def test_each_of_two_columns_with_one_name_can_be_named(read):
    text = "Type,Label,Label,Label (3),Label\nW,W10,W250,a,b\nW,W12,W310,c,d\n"
    assert read(text, key="Label (1)").keys == ("W10", "W12")
    table = read(text, key="label (2)")
    assert table.row(0) == {"Type": "W", "Label": "W10", "Label (2)": "W250", "Label (3)": "a", "Label (4)": "b"}
    assert table.keys == ("W250", "W310")
    with pytest.raises(TableError, match=r'"Label \(1\)" for the first and "Label \(2\)" for the second'):
        read(text, key="Label")


def test_a_table_without_a_key_column(read):
    text = "size,schedule,wall\n2,40,3.9\n2,80,5.5\n3,40,5.5\n"
    with pytest.raises(TableError, match=r"`key size, schedule` would do.*`numbered`"):
        read(text)
    table = read(text, key=["size", "schedule"])
    assert (table.keys, table.row(1)) == (("2, 40", "2, 80", "3, 40"), {"size": 2, "schedule": 80, "wall": 5.5})
    assert read(text, numbered=True).keys == (1, 2, 3)
    with pytest.raises(TableError, match=r"row 5, column 'size, schedule': the key '2, 40' is repeated from row 2"):
        read(text + "2,40,9\n", key=["size", "schedule"])


def test_text_columns_stay_as_typed(read, cells):
    table = read('id,awg,part,d\n1,0000,"1,5",1.200\n2,0,true,8\n3,,12E3,9\n', text=["id", "awg", "part"])
    assert table.keys == ("1", "2", "3")
    assert cells(table) == {
        "id": ["1", "2", "3"],
        "awg": ["0000", "0", None],
        "part": ["1,5", "true", "12E3"],
        "d": [1.2, 8, 9],
    }


def test_a_few_empty_cells_are_estimated_from_similar_rows():
    rows = [
        {"id": f"p{d}", "d": d, "mass": None if d == 2 else 10 * d, "rare": d if d > 7 else None} for d in range(1, 10)
    ]
    model = sopt.parse('table t from "t.csv"\nvar r in t\nminimize r.d', tables={"t": rows})
    domain = model._problem.variables[0].domain
    assert ([column.name for column in domain.features], domain.sparse) == (["d", "mass"], ("rare",))
    assert domain.feature_values[:3, 1].tolist() == [10, 30, 30]
