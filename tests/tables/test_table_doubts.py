"""A guess never changes the answer: a doubtful row or number stops the model that uses it, and no other."""

import re

import pytest

import sopt
from sopt.compiler.tables import TableError

PRICES = "name,price,hours\nsaw,100,1.5\ndrill,155,0.75\n"
THREE = "name,v,n\na,10,1\nb,20,2\nc,35,4\n"
SOLVENTS = "solvent,hazard\nwater,none\nethanol,flammable\n"
PASSED = "var r in t\nsimulator s(r) { response y }\nminimize y"


@pytest.fixture
def parse(tmp_path):
    def parse(text, rest=PASSED, clause=""):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return sopt.parse(f'table t from "t.csv" {clause}\n{rest}', tmp_path)

    return parse


@pytest.mark.parametrize(
    ("data", "last"),
    [
        *((SOLVENTS, last) for last in ("methyl butyl ether,", "methyl butyl ether", "acetic acid in water,")),
        *((PRICES, last) for last in ("large band saw,,", "Obsolete,,", "Discontinued,ask,us", "#mill,90,1.1")),
        *((PRICES, last) for last in ("Average,127.5,1.125", "Max,155,1.5", "Total,9,9", "\nPhone,555,1234")),
        *((PRICES, last) for last in ("# 4 mill,90,1.1", "Source: spring,90,1.1")),
        *((THREE, f"{name},65,7") for name in ("合計", "Subtotal", "Total général", "d", "FY2024")),
        ("name,v,n\na,0.33,1\nb,1000.33,2\nc,0.33,4\n", "all,1001,7"),
        ("name,v,n\na,10.3,1.3\nb,20.3,2.3\nc,30.3,3.3\n", "all,61.0,7.0"),
        ("name,v\na,10\nb,20\n", "合計,30"),
        ("name,v,n\na,10,0\nb,20,0\nc,30,3\n", "all,60,3"),
        ("brand,price\nAlpha,3\nBeta,5\n", "Total,4"),
        ("brand,viscosity,price\nAlpha,32,3\nBeta,46,5\n", "Total,68,8"),
        ("rule\nfifo\nlifo\n", "more rules on request"),
    ],
)
def test_a_doubtful_row_stops_the_model_and_either_clause_settles_it(parse, data, last):
    text, count = f"{data}{last}\n", data.count("\n") - 1
    with pytest.raises(sopt.ModelError, match="may not be data") as caught:
        parse(text)
    clauses = re.findall(r"`(rows .*?)`", str(caught.value))
    assert [len(parse(text, clause=clause)._problem.tables["t"]) for clause in clauses] == [count, count + 1]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("name,v,n\nalles,65,7\na,10,1\nb,20,2\nc,35,4\n", [2]),
        (THREE + "小計,65,7\nd,1,5\ne,2,5\nf,4,6\n小计,7,16\n", [5, 9]),
        (THREE + "Gesamtwert,65,7\nAverage,21.7,2.3\n", [5, 6]),
        ("name,v\n# 4 good,3\n# 5 rebar,4\nM16,5\nM20,6\n", [2, 3]),
    ],
)
def test_doubtful_rows_anywhere(read, text, lines):
    table = read(text)
    assert [table.lines[position] for position in table.doubts] == lines


@pytest.mark.parametrize(
    "use",
    [
        "var x in 0..1\nminimize x * sum(r.v for r in t)",
        "var x in 0..1\nminimize x * max(t.v)",
        "var x in 0..1\nminimize x * len(t)",
        "var x[r in t] in 0..1\nminimize sum(x)",
        'var x in {"a", "all"}\nminimize t[x].v',
        "var r in t where r.v > 30\nminimize r.v",
        "var x in 0..1\nsimulator s(x, t) { response y }\nminimize y",
    ],
)
def test_every_way_to_reach_a_doubtful_row(parse, use):
    with pytest.raises(sopt.ModelError, match=r"row 5.*adds up other rows.*`rows 2\.\.4`"):
        parse(THREE + "all,65,7\n", use)


@pytest.mark.parametrize(
    "use",
    [
        "var r in t where r.v < 50\nmaximize r.v",
        "var x in 0..1\nmaximize x * max(r.v for r in t if r.n < 5)",
        'var x in {"a", "c"}\nmaximize t[x].v',
        'var x in 0..1\nmaximize x * (t["all"].v - 30)',
    ],
)
def test_a_doubtful_row_that_is_left_out_or_named_stops_nothing(parse, use):
    assert parse(THREE + "all,65,7\n", use).solve().objective == 35


def test_a_few_of_many_columns_add_up_by_chance(read):
    rows = [["name", *range(20)], *([name, n, n, *[5] * 18] for name, n in zip("abcd", (1, 2, 3, 6)))]
    assert not read("\n".join(",".join(map(str, row)) for row in rows), header=1).doubts


def test_one_column_shows_a_total_only_if_chance_would_not(parse, read):
    for rows in ("a,12.5 b,30.2 c,7.1 Celkom,49.8", "a,10 b,20 c,40 d,15 e,5 Lot,90", "a,1 b,2 c,4 Overall,7"):
        with pytest.raises(sopt.ModelError, match=r"adds up other rows.*`rows 2\.\."):
            parse("\n".join(["part,mass", *rows.split()]))
    assert not read("size,price\nS,120\nM,250\nL,380\nXL,750\n").doubts
    assert not read("size,price\nM1,12.5\nM2,30.2\nM3,7.1\nM6,49.8\n").doubts


def test_a_total_without_a_name(parse):
    with pytest.raises(sopt.ModelError, match=r"`rows 2\.\.4`"):
        parse(THREE + ",65,7\n")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("bar,d\n#3,0.375\n#4,0.5\n1/2,0.6\n", ("#3", "#4", "1/2")),
        ("screw,d\n# 8,0.16\n# 10,0.19\n", ("# 8", "# 10")),
        ("Parts\n\n" + PRICES.replace("\n", "\n,EUR,h\n", 1) + "\nSource: Acme\n", ("saw", "drill")),
        ("name,mass\na,5\n# b,1\n// 4,1\nc,7\n", ("a", "c")),
        ("size,mass\n6,5\n10,7\n# 8,1\n", (6, 10)),
        ("Name,Power,Volts\nUnits,W,V\n[0],inv_power,inv_volts\nA1,250,40\nB2,300,48\n", ("A1", "B2")),
        ("Name,Power,Volts\nid,inv_power,inv_volts\nA1,250,40\nB2,300,48\n", ("A1", "B2")),
        (PRICES + "Total,255,1.125\n", ("saw", "drill")),
        (PRICES + "Acme Machine Tools Limited,,\nVAT:,19,\n", ("saw", "drill")),
        (PRICES + "\nmill,90,1.1\n", ("saw", "drill", "mill")),
        (SOLVENTS + "toluene,\nAll data are from the makers.\n", ("water", "ethanol", "toluene")),
        ("name,v\na,10\nb,20\nc,30\nd,60\n", ("a", "b", "c", "d")),
        ("name,v,n\na,1,2\nb,2,4\nc,4,8\nd,8,16\ne,16,32\n", ("a", "b", "c", "d", "e")),
        ("case,load,wind\nmin,1,5\nusual,2,7\nmax,4,9\n", ("min", "usual", "max")),
        ("node,x,y\nSource,1,5\nTank,2,7\nSink,4,9\n", ("Source", "Tank", "Sink")),
        ("size,d,m\nM1,1,2\nM2,2,4\nM3,3,6\nM6,6,12\nM8,8,16\n", ("M1", "M2", "M3", "M6", "M8")),
        (
            PRICES + "\nmill,90,1.1\nlathe,80,2\n\npress,70,3\nkiln,60,4\n",
            ("saw", "drill", "mill", "lathe", "press", "kiln"),
        ),
    ],
)
def test_plain_cases_leave_no_doubt(read, text, keys):
    table = read(text)
    assert (table.keys, table.doubts) == (keys, {})


def test_an_element_is_not_a_ruled_line(read):
    assert read("metal,a,b\nNa,-,-\nK,1,2\n").keys == ("Na", "K")


@pytest.mark.parametrize(
    ("rows", "keys", "column"),
    [(range(4, 6), ("y", "z"), "a"), (range(9, 99), ("p", "q"), "d"), (range(3, 4), ("x",), "a")],
)
def test_rows_picks_a_part_of_a_file_with_its_own_header(read, rows, keys, column):
    table = read("Beams\nname,a,b\nx,1,2\ny,3,4\nz,5,6\n\nBolts\nname,d,e\np,7,8\n\nq,9,1\n", rows=rows)
    assert (table.keys, table.columns[1].name) == (keys, column)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": range(7, 9)}, "names no row that holds anything"),
        ({"rows": range(1, 4)}, "below the header in row 1"),
        ({"rows": range(2, 4), "header": 2}, "below the header in row 2"),
    ],
)
def test_rows_that_cannot_be_the_data(read, options, cause):
    with pytest.raises(TableError, match=cause):
        read(PRICES, **options)


@pytest.mark.parametrize("typed", ["Steel", "steel.", "ｓｔｅｅｌ"])
def test_a_label_that_just_misses_a_filter_is_not_dropped(parse, typed):
    text = f"name,grade,price\na,steel,5\nb,{typed},3\nc,oak,1\n"
    with pytest.raises(sopt.ModelError, match=r"row 3, column 'grade'.*the model's 'steel'"):
        parse(text, 'param wanted = "steel"\nvar r in t where r.grade == wanted\nminimize r.price')
    assert parse(text, f'var r in t where r.grade in {{"steel", "{typed}"}}\nminimize r.price').solve().objective == 3
    assert parse(text, 'var r in t where r.grade != "oak"\nminimize r.price').solve().objective == 3


def codes(*cells):
    return "name,code,area\n" + "".join(f'p{at},"{cell}",{at}\n' for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cells",
    [
        *[("0000", "00", "0"), ("0402", "01005"), ("12E3", "14A2", "15"), ("1.1", "1.9", "1.10")],
        *[("1,200", "800"), ("$5", "$6", "7 €"), ("5", "6", "7 lb")],
    ],
)
@pytest.mark.filterwarnings("ignore:.*no formula uses this column")
def test_a_simulator_gets_no_number_that_is_a_guess(parse, cells):
    with pytest.raises(sopt.ModelError, match=r"(?s)column 'code'.*`text code`"):
        parse(codes(*cells))
    assert not parse(codes(*cells), clause="text code")._problem.warnings
    assert parse(codes(*cells), "var r in t\nminimize r.area").solve().design == {"r": "p0"}


def test_a_formula_cannot_confuse_two_codes(parse):
    with pytest.raises(sopt.ModelError, match="'00' is read as the number 0, and so is '0'"):
        parse(codes("00", "0", "2"), "var r in t where r.code == 0\nminimize r.area")


@pytest.mark.parametrize("cells", [("200E9", "70E9"), ("1.1", "1.10"), ("05", "10"), ("5", "6", "on request")])
def test_a_cell_that_is_only_odd_gets_a_warning(parse, cells):
    (warning,) = parse(codes(*cells))._problem.warnings
    assert "column 'code'" in warning


def test_plain_numbers_lose_nothing(parse):
    assert not parse(codes("0", "0.50", "1.6E+03", "200e9", "2", "2.0"))._problem.warnings
