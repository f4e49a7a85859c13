"""Results as a laboratory has them: off the levels, incomplete, mistyped, and in sheets that grow."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sopt
from sopt.backends.methods.registry import METHODS

MODEL = """
    var heat in 40..100 step 10
    var share in 0.1..0.5 step 0.1
    var salt in {"NaCl", "KCl"}
    simulator lab(heat, share, salt) {
      response gain
      response waste
    }
    maximize gain
    subject to waste <= 6
"""
HEADER = "heat,share,salt,gain,waste\n"
ROWS = ["40,0.1,KCl,10.5,1\n", "60,0.2,NaCl,30,2\n", "80,0.3,KCl,50,3\n", "100,0.4,NaCl,20,7\n"]


@pytest.fixture
def lab(desk):
    desk.write("m.sopt", MODEL)
    return desk


def tell(lab, *rows, name="book.csv", header=HEADER, status=0):
    lab.write(name, header + "".join(rows))
    return lab(f"tell m.sopt {name}", status)


def kept(lab, *columns, flags=""):
    return [tuple(run[name] for name in columns) for run in lab.runs(flags) if run["_state"] == "kept"]


def result(lab):
    return sopt.load("m.sopt").study(journal="m.runs.db").result()


def follow_advice(lab, text):
    return lab(text.split("`sopt ")[1].split("`")[0])


def test_a_run_off_the_levels_is_kept_as_it_was_run_but_is_not_the_answer(lab):
    told = tell(lab, ROWS[0], "72.5,0.15,KCl,90,1\n", "120,0.1,KCl,95,1\n")
    assert "heat, share: 2 rows (3, 4)" in told.out and not told.err
    assert kept(lab, "heat", "share") == [("40", "0.1"), ("72.5", "0.15"), ("120", "0.1")]
    assert (result(lab).objective, len(result(lab).history)) == (10.5, 3)
    lab.edit("m.sopt", "40..100 step 10", "40..100 step 2.5")
    lab.edit("m.sopt", "step 0.1", "step 0.05")
    assert result(lab).design == {"heat": 72.5, "share": 0.15, "salt": "KCl"}


def test_a_trial_that_was_run_a_little_off_ends_all_the_same(lab):
    lab("ask m.sopt --method anneal --out next.csv")
    (row,) = lab.rows("next.csv")
    lab.save("next.csv", [row | {"heat": int(row["heat"]) + 2.5, "gain": 5, "waste": 1}])
    told = lab("tell m.sopt next.csv")
    assert "Still out" not in told.out and not told.err
    assert kept(lab, "_trial", "heat") == [("1", f"{row['heat'][:-1]}2.5")]
    assert "Known already: 1 row." in lab("tell m.sopt next.csv").out


def test_a_column_that_is_ignored_gets_no_warning(lab):
    assert not tell(lab, f"3 May,007,{ROWS[0]}", f"4 May,012,{ROWS[1]}", header=f"date,batch,{HEADER}").err


def test_rounding_and_letter_case_still_mean_the_level(lab):
    assert "Between" not in tell(lab, f"40.0,{float(np.float32(0.3))}, kcl ,1,1\n").out
    assert kept(lab, "heat", "share", "salt") == [("40", "0.3", "KCl")]
    lab.edit("m.sopt", '"NaCl"', '"KCL"')
    assert "'kcl' is not one of its levels" in tell(lab, "40,0.3,kcl,2,1\n", name="other.csv", status=2).err


def test_every_run_informs_the_models_by_its_values(lab):
    tell(lab, *ROWS, "72.5,0.2,KCl,60,\n")
    lab.edit("m.sopt", "40..100", "60..80")
    store = result(lab)._solution
    assert store.data(0).designs[:, 0].tolist() == [-2, 0, 2, 4, 1.25]
    assert (store.data(1).means.tolist(), len(store.outcomes)) == ([1, 2, 3, 7], 2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_goes_on_from_such_runs(method):
    model = sopt.parse(MODEL.replace("0.1..0.5 step 0.1", "{0.1, 0.2, 0.5}"))
    study = model.study(method)
    rng = np.random.default_rng(0)
    old = [{"heat": rng.uniform(0, 130), "share": rng.uniform(0, 0.7), "salt": "KCl"} for _ in range(8)]
    study.add([row | {"gain": row["heat"], "waste": row["share"] if at % 3 else None} for at, row in enumerate(old)])
    for _ in range(7):
        trial = study.ask()
        study.tell(trial, {"gain": trial.design["heat"], "waste": trial.design["share"]})
    assert study.result().design["heat"] in range(40, 101, 10)


@pytest.mark.parametrize("method", ["local", "anneal", "genetic", "gam"])
def test_the_other_methods_begin_beside_the_best_of_such_runs(method):
    study = sopt.parse("var x in 0..90\nvar y in 0..90\nsimulator s(x, y) { response f }\nminimize f").study(method)
    study.add([{"x": 8.2, "y": 120, "f": 1}, {"x": 50.5, "y": 50, "f": 9}])
    designs = [trial.design for trial in study.ask_batch(6)]
    assert {"x": 8, "y": 90} in designs


def test_twenty_runs_off_the_levels_shorten_the_search():
    model = sopt.parse(
        "var x in 0..20\nvar y in 0..20\nvar z in 0..20\nsimulator s(x, y, z) { response f }\nminimize f"
    )

    def f(x, y, z):
        return (x - 14) ** 2 + 2 * (y - 5) ** 2 + (z - 16) ** 2 + (x - 14) * (y - 5) + 1

    def runs_to_best(seed, old_runs):
        study = model.study("bayes", seed)
        if old_runs:
            points = np.random.default_rng(seed).uniform(-2, 22, (old_runs, 3))
            study.add([dict(zip("xyz", point), f=f(*point)) for point in points])
        for runs in range(1, 40):
            study.tell(trial := study.ask(), f(**trial.design))
            if f(**trial.design) <= 2:
                return runs
        return 40

    informed, blind = (sum(runs_to_best(seed, old_runs) for seed in range(2)) for old_runs in (20, 0))
    assert informed <= blind / 2


@pytest.mark.parametrize("second_name", ["book.csv", "from_analyst.csv"])
def test_an_incomplete_row_is_filled_in_later(lab, second_name):
    assert "No value yet for waste in row 3" in tell(lab, ROWS[0], "80,0.3,KCl,50,\n").out
    assert result(lab).objective == 10.5 and "trial 2: waste" in lab("runs m.sopt").out
    rows = [ROWS[2], ROWS[0]] if second_name == "book.csv" else [ROWS[2]]
    assert "Filled in more results from row 2" in tell(lab, *rows, name=second_name).out
    assert kept(lab, "_trial", "gain", "waste") == [("1", "10.5", "1.0"), ("2", "50.0", "3.0")]
    assert result(lab).objective == 50


def test_a_trial_is_told_in_parts(lab):
    study = sopt.load("m.sopt").study("anneal", journal="m.runs.db")
    trial = study.ask()
    study.add([{"_trial": trial.number, **trial.design, "gain": 7, "waste": None}])
    assert study.result().design is None
    assert trial.design not in [other.design for other in study.ask_batch(80)]
    with pytest.raises(sopt.Error, match="told before with gain = 7"):
        study.tell(trial, {"gain": 8, "waste": 1})
    study.tell(trial, {"waste": 1})
    assert (study.result().objective, kept(lab, "gain", "waste")) == (7, [("7.0", "1.0")])


def test_an_old_row_that_lacks_a_result_does_not_keep_its_design_from_the_search(lab):
    tell(lab, "80,0.3,KCl,50,\n")
    asked = lab("ask m.sopt -n 80 --method anneal")
    assert "80,0.3,KCl" in asked.out and "repeats trial 1, which has no waste yet" in asked.err
    assert "Cancelled trial" in follow_advice(lab, asked.err).out


def test_a_design_whose_response_was_never_measured_can_be_asked_for(lab):
    told = tell(lab, "80,0.3,KCl,50\n", header="heat,share,salt,gain\n")
    assert "there is no column for waste" in told.err
    assert "80,0.3,KCl" in lab("ask m.sopt -n 80 --method anneal").out


def test_a_sheet_may_grow_and_be_sorted(lab):
    tell(lab, *ROWS[:2])
    assert "Recorded 1 run. Known already: 2 rows." in tell(lab, *ROWS[:3]).out
    assert "Recorded 2 runs. Known already: 3 rows." in tell(lab, *ROWS[::-1], ROWS[0]).out
    assert "Recorded 0 runs" in tell(lab, *ROWS[:3], name="copy_of_last_week.csv").out
    assert len(lab.runs()) == 5


def test_another_sheet_under_the_same_name_counts_anew(lab):
    tell(lab, *ROWS[:3])
    assert "Recorded 2 runs" in tell(lab, "60,0.2,NaCl,31,2\n", "80,0.3,KCl,49,3\n").out


@pytest.mark.parametrize("typo", ["80,0.3,KCl,500,3\n", "90,0.3,KCl,50,3\n"])
def test_a_typo_is_forgotten_and_told_again(lab, typo):
    mistyped = [*ROWS[:2], typo, ROWS[3]]
    tell(lab, *mistyped)
    told = tell(lab, *ROWS)
    assert "Recorded 0 runs" in told.out and "not recorded: row 4" in told.out and "design" not in told.out
    assert "Set aside trial 3" in follow_advice(lab, told.out).out
    assert "Forgotten, and left out until corrected: row 4" in tell(lab, *mistyped).out
    assert result(lab).objective == 30
    assert "Recorded 1 run" in tell(lab, *ROWS).out
    assert [(run["_trial"], run["_state"]) for run in lab.runs()[2:]] == [("3", "aside"), ("4", "kept"), ("3", "kept")]
    assert (result(lab).objective, result(lab).design["heat"]) == (50, 80)


def test_a_row_that_was_deleted_from_the_sheet_is_mentioned(lab):
    tell(lab, *ROWS)
    told = tell(lab, *ROWS[:2], ROWS[3])
    assert "no longer has a row for trial 3" in told.err
    follow_advice(lab, told.err)
    assert not tell(lab, *ROWS[:2], ROWS[3]).err and result(lab).objective == 30


def test_a_numbered_trial_is_corrected_or_cancelled(lab):
    lab("ask m.sopt -n 2 --method anneal --out next.csv --journal j.db")
    first, second = lab.rows("next.csv")
    for gain, said in ((500, "Recorded 1 run"), (50, "--journal j.db`")):
        lab.save("next.csv", [first | {"gain": gain, "waste": 1}, second])
        told = lab("tell m.sopt next.csv --journal j.db").out
        assert said in told
    follow_advice(lab, told)
    assert "Cancelled trial 2" in lab("forget m.sopt 2 --journal j.db").out
    assert "Still out" not in lab("tell m.sopt next.csv --journal j.db").out
    lab.save("next.csv", [second | {"gain": 9, "waste": 1}])
    lab("tell m.sopt next.csv --journal j.db")
    assert kept(lab, "_trial", "gain", flags="--journal j.db") == [("1", "50.0"), ("2", "9.0")]
    assert "no trial 7" in lab("forget m.sopt 1 7 --journal j.db", 2).err
    assert len(kept(lab, "_trial", flags="--journal j.db")) == 2


def test_forgetting_a_run_takes_back_the_proof_that_rested_on_it(desk):
    desk.write("m.sopt", "var x in 1..2\nsimulator s(x) { response y }\nminimize y")
    assert "Optimal" in tell(desk, "1,5\n2,6\n", header="x,y\n").out
    desk("forget m.sopt 1")
    desk("report m.sopt")
    assert "Optimal design" not in Path("m.html").read_text("utf-8")
    assert desk("ask m.sopt").out.splitlines()[1] == "3,1,"


@pytest.mark.parametrize("source", ["the sheet", "the listing"])
def test_a_new_variable_is_filled_in_for_the_old_runs(lab, source):
    tell(lab, *ROWS)
    rows = lab.rows("book.csv") if source == "the sheet" else lab.runs()
    lab.edit("m.sopt", "simulator lab(", "var hours in 1..8\nsimulator lab(hours, ")
    assert "not used without a value for hours" in lab("tell m.sopt book.csv").err
    lab.save("book.csv", [row | {"hours": 2} for row in rows])
    assert "new inputs of earlier runs from rows 2, 3, 4, 5" in lab("tell m.sopt book.csv").out
    assert "Known already: 4 rows" in lab("tell m.sopt book.csv").out
    assert kept(lab, "_trial", "hours") == [(number, "2") for number in "1234"]
    assert (result(lab).objective, result(lab).design["hours"]) == (50, 2)


def test_rows_that_were_told_with_other_parameters_can_be_told_again(lab):
    lab.edit("m.sopt", "simulator lab(", "param hours = 1\nsimulator lab(hours, ")
    tell(lab, *ROWS)
    lab.edit("m.sopt", "hours = 1", "hours = 2")
    follow_advice(lab, tell(lab, *ROWS).err)
    assert "Recorded 4 runs" in tell(lab, *ROWS).out and result(lab).objective == 50


def test_failed_designs_are_proposed_again_when_asked_for(desk):
    desk.write("m.sopt", "var x in 1..4\nsimulator s(x) { response y }\nminimize y")
    told = tell(desk, "1,5\n2,failed\n3,6\n4,failed\n", header="x,y\n")
    assert "`sopt ask --retry-failed`" in told.out
    assert desk("ask m.sopt --retry-failed").out.split() == ["_trial,x,y", "5,2,", "6,4,"]
    assert desk("ask m.sopt --retry-failed").out.split() == ["_trial,x,y"]
    assert "Optimal" in tell(desk, "5,2,1\n6,4,9\n", header="_trial,x,y\n", name="next.csv").out


def test_sheets_give_the_same_journal_however_they_are_saved(lab):
    clean = HEADER + "".join(ROWS) + "72.5,0.25,KCl,60.25,\n50,0.1,NaCl,failed,\n"
    german = clean.replace(",", ";").replace(".", ",")
    book = openpyxl.Workbook()
    for line in ["Notebook", "", *clean.splitlines()]:
        book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
    book.save("x.xlsx")
    files = [
        clean.encode(),
        ("Versuche März\n\n" + german.upper().replace("\n", "\r\n;;;;\r\n")).encode("cp1252"),
        clean.replace(",", "\t").replace("\n", "\n°C\t-\t\t%\t%\n", 1).encode("utf-16"),
        Path("x.xlsx").read_bytes(),
        clean.replace(HEADER, "Heat (°C),share [-],salt,Gain %,waste / g\n").encode(),
    ]
    journals = []
    for number, content in enumerate(files):
        Path("sheet").write_bytes(content)
        lab(f"tell m.sopt sheet --journal {number}.db")
        journals.append(lab.runs(f"--journal {number}.db"))
    assert len(journals[0]) == 6 and journals == journals[:1] * 5


@pytest.mark.parametrize("journal", [None, "m.runs.db"])
def test_a_study_adds_and_forgets(lab, journal):
    study = sopt.load("m.sopt").study("anneal", journal=journal)
    trial = study.ask()
    lab.write("book.csv", HEADER + "".join(ROWS))
    frame = pd.read_csv("book.csv").astype({"share": "float32"})
    assert study.add(frame) == [2, 3, 4, 5]
    assert study.add(frame.to_dict("records")[:1]) == [6]
    study.forget(4)
    assert study.result().objective == 30
    study.tell(4, {"gain": 45, "waste": 3})
    study.forget(trial)
    study.tell(trial, {"gain": 40, "waste": 3})
    assert (study.result().objective, study.result().runs) == (45, 6)
    with pytest.raises(sopt.Error, match=r"row 2, column 'salt'.*\nNothing was recorded"):
        study.add([{**trial.design, "gain": 1}, {**trial.design, "salt": "sugar", "gain": 1}])
    with pytest.warns(UserWarning, match="No result yet in row 1"):
        assert study.add([{**trial.design, "gain": None, "waste": np.nan}]) == []


def test_rows_from_python_may_hold_indexed_names_and_estimates():
    model = sopt.parse("var n[i in 1..2] in 1..3\nsimulator s(n) { response y }\nminimize y")
    study = model.study("anneal")
    study.add([{"n": {1: 2, 2: 3}, "y": sopt.Estimate(5, 0.5, 20)}])
    assert (study.result().design, study.result().responses["y"].stderr) == ({"n": {1: 2, 2: 3}}, pytest.approx(0.5))


def test_a_parameter_that_becomes_a_variable_takes_the_values_of_its_column(lab):
    lab.edit("m.sopt", "simulator lab(", "param hours = 1\nsimulator lab(hours, ")
    tell(lab, *ROWS)
    lab.edit("m.sopt", "param hours = 1", "var hours in 1..8")
    lab.save("book.csv", [row | {"hours": hours} for hours, row in enumerate(lab.rows("book.csv"), 1)])
    assert "new inputs of earlier runs" in lab("tell m.sopt book.csv").out
    assert kept(lab, "hours") == [(hours,) for hours in "1234"] and result(lab).design["hours"] == 3


def test_an_input_that_is_computed_from_a_number_off_the_levels_is_exact():
    text = "var w in 1..4\nvar h in 1..4\nsimulator s(area = w * h%s) { response y }\nminimize y + w"
    study = sopt.parse(text % "").study("anneal")
    study.add([{"w": 1.5, "h": 4, "y": 7}])
    assert all(trial.inputs["area"] != 6 for trial in study.ask_batch(16))
    study = sopt.parse("let k[i in 1..4] = i * i\n" + text % ", k = k[w]").study("anneal")
    with pytest.raises(sopt.Error, match="only at those can the model compute the inputs"):
        study.add([{"w": 1.5, "h": 4, "y": 7}])


COOLER = """
    var gap in 0.5..4.0
    var rate in 1e-3..1e1 log
    var cooler in {"none", "finned"}
    var fins in 2..12 when cooler == "finned"
    simulator rig(gap, rate, cooler, fins) { response heat }
    minimize heat
"""


def test_a_variable_that_is_off_has_an_empty_cell_and_a_continuous_one_counts_as_it_was_run(desk):
    desk.write("m.sopt", COOLER)
    header = "gap,rate,cooler,fins,heat\n"
    told = tell(desk, "1.234,0.02,none,,5\n1.5,0.1,none,0,6\n2,1,finned,20,1\n4.5,1,none,-,2\n", header=header)
    assert "fins, gap: 2 rows (4, 5)" in told.out
    assert kept(desk, "fins") == [("",), ("",), ("20",), ("",)]
    assert result(desk).design == {"gap": 1.234, "rate": 0.02, "cooler": "none", "fins": None}
    assert "column 'fins': the empty cell" in tell(desk, "1,1,finned,,5\n", header=header, status=2).err
    assert "not a number in its range" in tell(desk, "1,low,none,,5\n", header=header, status=2).err

    desk("ask m.sopt -n 8 --method genetic --out next.csv")
    rows = [row | {"gap": f"{float(row['gap']):.2f}", "heat": at} for at, row in enumerate(desk.rows("next.csv"))]
    assert {(row["cooler"], row["fins"] == "") for row in rows} == {("none", True), ("finned", False)}
    desk.save("next.csv", rows)
    for said in ("Recorded 8 runs.\n", "Recorded 0 runs. Known already: 8 rows.\n"):
        told = desk("tell m.sopt next.csv")
        assert told.out.startswith(said) and not told.err
    assert result(desk).design["gap"] == float(rows[0]["gap"])
    desk.runs()
    assert "Known already: 12 rows" in desk("tell m.sopt listed.csv").out


def test_a_row_holds_a_run_of_each_scenario_that_it_fills_in(desk):
    desk.write(
        "m.sopt",
        """
        var d in 1..5
        var w in 1..5
        simulator frame[c in {"wind", "snow"}](d, w, c) { response sag }
        minimize d + w
        subject to sag[c] <= 3 for c in {"wind", "snow"}
        """,
    )
    header = "d,w,sag[wind],sag[snow]\n"
    assert "Recorded 5 runs" in tell(desk, "5,5,1,1\n2,2,2,\n2.5,3,2,2\n", header=header).out
    assert result(desk).objective == 10
    assert "Recorded 1 run." in tell(desk, "5,5,1,1\n2,2,2,3\n2.5,3,2,2\n", header=header).out
    assert result(desk).objective == 4
    desk("ask m.sopt -n 4 --same d --out next.csv")
    asked = [(row["d"], row["_simulator"]) for row in desk.rows("next.csv")]
    assert asked == [("1", "frame[wind]"), ("1", "frame[snow]")] * 2
