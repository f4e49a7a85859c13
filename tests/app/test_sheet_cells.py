"""What the headers and the cells of a sheet mean."""

import csv
import re

import numpy as np
import openpyxl
import pytest

import sopt

GLUE = "var cure_time in 5..60\nsimulator s(cure_time) { response peel_force }\nmaximize peel_force"
MIXTURE = """
    var a in 0.0..100.0
    var b in 0.0..100.0
    var c in 0.0..100.0
    simulator s(a, b, c) { response y }
    subject to a + b + c == 100
    subject to a + 2 * b <= 150
    maximize y
"""


def tell(desk, text, flags="", status=0):
    desk.write("r.csv", text)
    return desk(f"tell m.sopt r.csv {flags}", status)


def result(**params):
    return sopt.load("m.sopt", params).study(journal="m.runs.db").result()


@pytest.mark.parametrize(
    "header",
    [
        "Cure time (min),Peel force",
        "# CURE-TIME [min],peel_force/N",
        "% cure time in s,Peel Force N",
        '"Cure time, h",peel_force[N/mm]',
        "cure_time,Peel force (N/(mm h))",
    ],
)
def test_a_header_matches_as_people_write_it(desk, header):
    desk.write("m.sopt", GLUE)
    tell(desk, f"{header}\n10,3.1\n25,4.8\n50,4.2\n")
    assert (result().design, result().objective) == ({"cure_time": 25}, 4.8)


@pytest.mark.parametrize("spread", ["peel_force (sd)", "peel force [± N]", "Peel force (std. error)", "peel force min"])
def test_a_spread_is_not_the_response_and_any_column_can_be_named(desk, spread):
    desk.write("m.sopt", GLUE)
    text = f"cure_time,Fmax (N),{spread}\n10,3.1,0.9\n25,4.8,0.1\n"
    assert "--column peel_force=" in tell(desk, text, status=2).err
    assert "did you mean 'peel_force'" in tell(desk, text, "--column peel_forc=Fmax", 2).err
    assert "no column 'Fmin'" in tell(desk, text, "--column peel_force=Fmin", 2).err
    tell(desk, text, "--column peel_force=Fmax")
    assert result().objective == 4.8


def test_columns_from_python_and_two_columns_for_one_name():
    study = sopt.parse(GLUE).study()
    study.add([{"t": 10, "F max": 3, "peel_force": 99}], columns={"peel_force": "F max", "cure_time": "t"})
    assert study.result().objective == 3
    with pytest.raises(sopt.Error, match=r"could be 'peel force \(N\)' or"):
        study.add([{"cure_time": 10, "peel force (N)": 3, "peel force (lbf)": 0.7}])


@pytest.mark.parametrize("header", ["T", "T (K)"])
@pytest.mark.parametrize("twin", ["var T in 1..3", "param T = 2", "let T = 2"])
def test_a_column_that_is_exactly_one_name_is_not_also_another(desk, twin, header):
    desk.write("m.sopt", f"{twin}\nvar x in 1..2\nsimulator s(x, T) {{\nresponse y\nresponse t\n}}\nmaximize y + t")
    assert "no column for t" in tell(desk, f"x,{header},y\n1,2,5\n").err
    assert result().design is None


@pytest.mark.parametrize(
    "second",
    ["cure_time,peel_force (kN)\n", "cure_time [h],peel_force\n", "run,cure_time,peel_force\n,min,mN\n7,"],
)
def test_a_second_unit_is_refused_while_runs_with_the_first_count(desk, second):
    desk.write("m.sopt", GLUE)
    tell(desk, "cure_time (min),peel_force [N]\n10,900\n")
    tell(desk, "cure_time,peel_force / N\n20,800\n")
    assert "converts no unit" in tell(desk, f"{second}30,1.5\n", status=2).err
    desk("forget m.sopt 1 2")
    tell(desk, f"{second}30,1.5\n")
    assert result().objective == 1.5


def test_the_row_numbers_and_headers_of_an_export_do_not_make_rows_new(desk):
    desk.write("m.sopt", GLUE.replace("response", "stochastic\nresponse", 1))
    tell(desk, '"","day","cure.time","peel.force"\n"1",2025-01-02,10,900\n"2",2025-01-03,20,800\n')
    assert "Recorded 1 run." in tell(desk, ",day,cure_time,peel_force\n0,2025-01-03,20,800\n1,2025-01-04,30,700\n").out


@pytest.mark.parametrize("sign", ["NA", "NaN", "n/a", "-", "#N/A", "null"])
def test_a_sign_for_nothing_is_an_empty_cell(desk, sign):
    desk.write("m.sopt", 'var ion in {"K", "NA"}\nsimulator s(ion) {\nresponse y\nresponse z\n}\nmaximize y + z')
    told = tell(desk, f"_trial,ion,y,z\n{sign},K,{sign},{sign}\n{sign},K,9,{sign}\n{sign},NA,1,2\n")
    assert "Recorded 2 runs. No result yet in row 2" in told.out
    assert (result().design, result().objective) == ({"ion": "NA"}, 3)


@pytest.mark.parametrize(
    ("today", "other", "given"), [('"Pd"', "Ni", "p"), ("2", 24, "p"), ("2", 2.5, "k = 60 * p"), ("true", False, "p")]
)
def test_a_row_keeps_its_own_parameter(desk, today, other, given):
    desk.write("m.sopt", f"param p = {today}\nvar x in 1..3\nsimulator s(x, {given}) {{ response y }}\nmaximize y")
    text = f"x,P,y\n1,{today},30\n2,,40\n3,{other},95\n"
    for _ in range(2):
        told = tell(desk, text)
        assert "another value of p: row 4" in told.out and not told.err
    assert (result().objective, result().status, result(p=other).objective) == (40, "budget", 95)


def test_a_parameter_is_filled_in_later_and_survives_a_merge(desk):
    desk.write("m.sopt", "param rh = 40\nvar x in 1..3\nsimulator s(x, rh) { response y }\nmaximize y")
    tell(desk, "x,y\n1,30\n2,90\n")
    tell(desk, "x,y,rh\n1,30,40\n2,90,60\n")
    desk("ask m.sopt --out next.csv")
    desk.save("next.csv", [row | {"y": 99, "rh": 70} for row in desk.rows("next.csv")])
    assert "Still out" not in desk("tell m.sopt next.csv").out
    desk("runs m.sopt --out all.csv")
    desk("tell m.sopt all.csv --journal merged.db")
    for journal in ("m.runs.db", "merged.db"):
        best = [sopt.load("m.sopt", {"rh": rh}).study(journal=journal).result().objective for rh in (40, 60, 70)]
        assert best == [30, 90, 99]


@pytest.mark.parametrize(
    ("row", "counts"),
    [
        ("33.3,33.3,33.3", True),
        ("16.7,16.7,66.7", True),
        ("33,33.5,33.4", True),
        ("33.30,33.30,33.30", False),
        ("33.3,33.3,33.2", False),
        ("33,33,33", False),
        ("33,33,33.9", False),
        ("49.1,50.5,0.3", False),  # It breaks the limit too, and rounding does not excuse that.
    ],
)
def test_a_mixture_may_miss_its_sum_by_its_rounding(desk, row, counts):
    desk.write("m.sopt", MIXTURE)
    tell(desk, f"a,b,c,y\n50,0,50,1\n{row},9\n")
    assert "Recorded 0 runs" in desk("tell m.sopt r.csv").out
    given = dict(zip("abc", row.split(",")))
    tried = sopt.load("m.sopt").evaluate(given, simulators={"s": lambda a, b, c: 9})
    assert (result().objective == 9, tried.feasible) == (counts, counts)
    assert [float(desk.runs()[1][name]) for name in "abc"] == list(map(float, given.values()))
    for design in (result().design, tried.design) if counts else ():
        assert sum(design.values()) == pytest.approx(100, abs=1e-7)
        assert design == pytest.approx({name: float(text) for name, text in given.items()}, abs=0.0501)


@pytest.mark.parametrize(
    "rule", ["3 * a + 7 * b + c == 2", "3 * a + 7 * b + c <= 2", "3 * a ** 2 + 7 * b ** 2 + c <= 1"]
)
def test_a_printed_answer_can_be_tried(rule):
    for weight in range(2, 7):
        goal = f"maximize sqrt(a) + sqrt({weight} * b) + sqrt(c)"
        model = sopt.parse("".join(f"var {name} in 0.01..1.0\n" for name in "abc") + f"subject to {rule}\n{goal}")
        best = model.solve()
        tried = model.evaluate(dict(re.findall(r"^  ([abc]) +(\S+)$", str(best), re.M)))
        assert tried.feasible and tried.design == pytest.approx(best.design, abs=2e-7)


def test_a_blank_on_a_logarithmic_range_is_recorded():
    study = sopt.parse("var dose in 0.001..10.0 log\nsimulator s(dose) { response y }\nminimize y").study()
    study.add([{"dose": dose, "y": y} for dose, y in [(0, 1), (0.003, 1.4), (0.1, 2.9), (5, 7), (1, 4)]])
    assert study.result().design == {"dose": 0.003} and study.result().history[0]["dose"] == 0
    assert 0.001 <= study.ask().design["dose"] <= 10


def test_small_and_large_levels_survive_a_spreadsheet(desk):
    desk.write("m.sopt", "var p in {2.375e-5, 1.2345e-24, 123456789012}\nsimulator s(p) { response y }\nmaximize y")
    desk("ask m.sopt -n 3 --out next.csv")
    rows = desk.rows("next.csv")
    assert "0.00002375" in [row["p"] for row in rows]
    desk.save("next.csv", [row | {"p": f"{float(row['p']):.2E}", "y": row["_trial"]} for row in rows])
    assert "Optimal" in desk("tell m.sopt next.csv").out


def test_a_label_stays_text_wherever_a_line_is_split(desk):
    labels = ["a;=1+2", "b; @x", "c;'=1", "d;e"]
    members = ", ".join(f'"{label}"' for label in labels)
    desk.write(
        "m.sopt", f"var v in {{{members}}}\nsimulator s(v) {{ response y[k in {{{members}}}] }}\nminimize sum(y)"
    )
    desk("ask m.sopt -n 4 --out next.csv")
    desk.save("next.csv", [{name: cell or 1 for name, cell in row.items()} for row in desk.rows("next.csv")])
    desk("tell m.sopt next.csv")
    desk.runs()
    desk("tell m.sopt listed.csv --journal other.db")
    history = sopt.load("m.sopt").study(journal="other.db").result().history
    assert sorted(row["v"] for row in history) == labels and all(row["y[a;=1+2]"] == 1 for row in history)
    for name in ("next.csv", "listed.csv"):
        cells = [cell for row in csv.reader(desk.lines(name), delimiter=";") for cell in row]
        assert not any(cell.lstrip().startswith(("=", "@")) for cell in cells)


def test_an_indexed_name_takes_a_list(desk):
    desk.write("m.sopt", "var r[i in 1..3] in 0.0..3.0\nvar n[i in 1..2, j in 1..2] in 1..4\nminimize sum(r) + sum(n)")
    model, design = sopt.load("m.sopt"), {"r": {1: 1.6, 2: 1.2, 3: 0.9}, "n": {1: {1: 1, 2: 2}, 2: {1: 3, 2: 4}}}
    assert model.evaluate({"r": np.array([1.6, 1.2, 0.9]), "n": [[1, 2], [3, 4]]}).design == design
    assert model.evaluate({"r": "[1.6, 1.2, 0.9]", "n": {1: (1, 2), 2: [3, 4]}}).design == design
    assert "13.7" in desk("try m.sopt r=1.6,1.2,0.9 n=1,2,3,4").out
    assert "takes 3 values" in desk("try m.sopt r=1.6,1.2", 2).err
    study = sopt.parse("var n[i in 1..2] in 1..3\nsimulator s(n) { response y[i in 1..2] }\nminimize y[2]").study()
    study.add([{"n": [2, 3], "y": [5, 6]}])
    assert (study.result().design, study.result().objective) == ({"n": {1: 2, 2: 3}}, 6)


def test_a_misspelt_parameter_and_a_formula_without_its_result_are_refused(desk):
    desk.write("m.sopt", "param humidity = 40\nvar x in 1..3\nsimulator s(x, humidity) { response y }\nmaximize y")
    assert "--column humidity=" in tell(desk, "x,humidty,y\n1,60,5\n", status=2).err
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 5], [2, "=B2*2"], [3, 7]):
        book.active.append(row)
    book.save("r.xlsx")
    assert "never computed" in desk("tell m.sopt r.xlsx", 2).err


def test_a_rounded_mixture_still_counts_when_its_last_result_is_told():
    study = sopt.parse(MIXTURE.replace("response y", "response y\nresponse z")).study()
    (number,) = study.add([{"a": 33.3, "b": 33.3, "c": 33.3, "y": 9, "z": None}])
    study.tell(number, {"z": 1})
    assert study.result().objective == 9
