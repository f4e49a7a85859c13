"""`sopt ask`, `sopt tell` and `sopt runs`."""

import csv
import io
import os
import shlex
import subprocess
import sys
import unicodedata
from pathlib import Path

import openpyxl
import pytest

import sopt
from sopt.backends.methods.registry import METHODS

MODEL = """
    var heat in 20..90 step 10
    var share in 0.1..0.5 step 0.1
    var salt in {"NaCl", "KCl"}
    simulator lab(heat, share, salt) {
      response gain
      response waste
    }
    maximize gain
    subject to waste <= 6
    subject to heat * share <= 36
"""
HEADER = "heat,share,salt,gain,waste\n"


@pytest.fixture
def lab(desk):
    desk.write("m.sopt", MODEL)
    return desk


def ask(lab, flags="-n 4"):
    return list(csv.DictReader(io.StringIO(lab(f"ask m.sopt {flags}").out)))


def tell(lab, rows, status=0, **dialect):
    lab.save("told.csv", rows, **dialect)
    return lab("tell m.sopt told.csv", status)


def measured(row):
    heat, share = float(row["heat"]), float(row["share"])
    return row | {"gain": 100 - (heat - 60) ** 2 / 10 + 10 * share + (row["salt"] == "KCl"), "waste": heat * share / 4}


def designs(rows):
    return [(row["heat"], row["share"], row["salt"]) for row in rows]


@pytest.mark.parametrize("method", METHODS)
def test_no_design_is_asked_for_twice(lab, method):
    flags = f"-n 4 --method {method}"
    first, second = ask(lab, flags), ask(lab, flags)
    assert list(first[0]) == ["_trial", "heat", "share", "salt", "gain", "waste"] and not first[0]["gain"]
    assert "Recorded 4 runs. Still out: 4 trials." in tell(lab, list(map(measured, second))).out
    third = ask(lab, flags)
    assert len(set(designs(first + second + third))) == 12
    assert [row["_trial"] for row in first + second + third] == [str(number) for number in range(1, 13)]
    assert all(float(row["heat"]) * float(row["share"]) <= 36 for row in first + second + third)


def test_rounds_of_four_end_at_the_optimum_and_solve_and_report_use_them(lab):
    lab.edit("m.sopt", "20..90", "50..60")
    while rows := ask(lab):
        told = tell(lab, list(map(measured, rows)))
    assert "Optimal design" in told.out and "optimal" in lab("ask m.sopt").err
    result = lab.solve()
    assert (result["status"], result["new_runs"]) == ("optimal", 0)
    assert result["design"] == {"heat": 60, "share": 0.4, "salt": "KCl"}
    lab("report m.sopt --out r.html")
    assert "KCl" in Path("r.html").read_text("utf-8")


def test_a_sheet_can_be_told_as_it_fills_and_a_trial_counts_once(lab):
    rows = ask(lab)
    rows[1] = measured(rows[1])
    assert "No result yet in rows 2, 4, 5" in tell(lab, rows).out
    rows[0], rows[2] = rows[0] | {"gain": "Failed"}, rows[2] | {"waste": "infeasible"}
    assert "Recorded 2 runs. Known already: 1 row." in tell(lab, rows).out
    rows[1] |= {"gain": 1}
    assert "row 3: told before with other results" in tell(lab, rows).err
    runs = lab.runs()
    assert [(run["_trial"], run["_outcome"]) for run in runs] == [("2", "ok"), ("1", "failed"), ("3", "infeasible")]
    assert float(runs[0]["gain"]) == measured(rows[1])["gain"]
    assert lab("runs m.sopt").out.split("not yet told")[1].splitlines()[2].split()[0] == "4"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"gain": "12 %"}, "column 'gain': '12 %' is not a number"),
        ({"gain": "#DIV/0!"}, "'#DIV/0!' is not a number"),
        ({"_trial": "99"}, "clear the row's _trial cell"),
        ({"_trial": "1.5"}, "whole number"),
        ({"salt": "KBr"}, "clear the row's _trial cell"),
        ({"_trial": "", "heat": "hot"}, "'hot' is not one of its levels, 20..90 step 10"),
        ({"_trial": "", "salt": "KCI"}, "did you mean 'KCl'?"),
        ({"_trial": "", "salt": ""}, "column 'salt': the empty cell"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_recorded(lab, change, said):
    rows = list(map(measured, ask(lab, "-n 4 --method anneal")))
    rows[2] |= change
    error = tell(lab, rows, 2).err
    assert "told.csv, row 4" in error and said in error and "Nothing was recorded" in error
    assert not lab.runs()


def test_a_missing_column_and_a_repeated_trial_are_refused(lab):
    lab.write("old.csv", "heat,share,salt,gain,wast\n20,0.1,KCl,1,1")
    assert "no column 'waste'" in lab("tell m.sopt old.csv", 2).err
    lab.write("old.csv", "heat,salt,gain,waste\n20,KCl,1,1")
    assert "no column 'share'" in lab("tell m.sopt old.csv", 2).err
    row = measured(ask(lab, "--method anneal")[0])
    assert "is in row 2 too" in tell(lab, [row, row | {"gain": 0}], 2).err


def test_old_results_are_known_by_their_cells(lab):
    lab.write("old.csv", HEADER + "20,0.1,KCl,5.5,1\n20,0.1,KCl,5.5,1\n90,0.5,NaCl,99,2\n")
    lab.write("resaved.csv", HEADER.replace(",", ";") + "20;0,1;KCl;5,50;1\n20;0,1;KCl;5,50;1\n90;0,5;NaCl;99;2\n")
    told = lab("tell m.sopt old.csv")
    assert "row 4: kept, but the design breaks a constraint" in told.err and "99" not in told.out
    for name in ("old.csv", "resaved.csv"):
        assert "Recorded 0 runs" in lab(f"tell m.sopt {name}").out
    lab.write("new.csv", HEADER + "20,0.1,KCl,5.5,1\n20,0.1,KCl,7,1\n")
    assert "row 2: sopt cannot tell" in lab("tell m.sopt new.csv", 2).err
    assert "stochastic" in lab("tell m.sopt new.csv --new").err
    assert len(lab.runs()) == 5


def test_a_result_that_lost_its_number_still_ends_its_trial(lab):
    told = tell(lab, [measured(row) | {"_trial": ""} for row in ask(lab, "-n 2 --method anneal")])
    assert "Still out" not in told.out and [run["_trial"] for run in lab.runs()] == ["1", "2"]


def test_numbers_are_read_among_many_failures_and_from_a_workbook(lab):
    lab.write("old.csv", "heat;share;salt;gain;waste\n20;0,1;KCl;failed;\n30;0,1;KCl;failed;\n40;0,1;KCl;1,25;2\n")
    lab("tell m.sopt old.csv")
    book = openpyxl.Workbook()
    for row in (["Salt ", "date", "heat", "share", "gain", "waste"], ["NaCl", "May", 50, 0.1 + 0.2, 1.234, 3]):
        book.active.append(row)
    book.save("old.xlsx")
    lab("tell m.sopt old.xlsx")
    assert [(run["share"], run["gain"]) for run in lab.runs()[2:]] == [("0.1", "1.25"), ("0.3", "1.234")]


def test_labels_stay_text_and_come_back_unchanged(desk):
    risky = ["=A1", "-x", "+1", "@cmd", "007", "1-2", "3/4", "1e5", "1.50", "TRUE", "Mar-1", "12:30", "'7", " a", "5%"]
    labels = [*risky, "7", "1.5", "2-propanol", "Größe", "a,b", "n/a", "failed", "#10"]
    listed = ", ".join(f'"{label}"' for label in labels)
    desk.write("m.sopt", f"var v in {{{listed}}}\nsimulator s(v) {{ response y }}\nminimize y")
    desk("ask m.sopt -n 99 --method anneal --out next.csv")
    rows = desk.rows("next.csv")
    assert Path("next.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert sorted(row["v"] for row in rows) == sorted("'" * (label in risky) + label for label in labels)
    numbered = [row | {"y": row["_trial"]} for row in rows]
    tell(desk, [row | {"v": unicodedata.normalize("NFD", row["v"])} for row in numbered])
    desk.save("bare.csv", [{"v": row["v"], "y": row["y"]} for row in numbered])
    desk("tell m.sopt bare.csv --journal bare.db")
    for journal in ("m.runs.db", "bare.db"):
        history = sopt.load("m.sopt").study(journal=journal).result().history
        assert [row["v"] for row in history] == [row["v"].removeprefix("'") for row in rows]
    assert [run["v"] for run in desk.runs()] == [row["v"] for row in rows]


def test_several_simulators_seeds_indices_and_catalogues(desk):
    desk.write(
        "m.sopt",
        """
        table parts {
          name, mass
          007, 2
          008, 3
        }
        var part in parts
        var on[i in 1..2, j in 1..1] in bool
        simulator rig(part, on) { response load[i in 1..2] }
        simulator field(part) {
          stochastic
          response wear
        }
        minimize load[1] + load[2] + wear
        """,
    )
    rig, field = ask(desk, "--method genetic") + ask(desk, "--method genetic")
    assert list(rig) == ["_trial", "_simulator", "_seed", "part", "on[1,1]", "on[2,1]", "load[1]", "load[2]", "wear"]
    assert (rig["_simulator"], rig["_seed"], field["_simulator"], field["part"]) == ("rig", "", "field", rig["part"])
    rig |= {"load[1]": 1, "load[2]": 2, "on[1,1]": rig["on[1,1]"].upper()}
    assert "a result of 'field'" in tell(desk, [rig | {"wear": 3}], 2).err
    assert "column '_seed'" in tell(desk, [field | {"wear": 3, "_seed": 1}], 2).err
    tell(desk, [rig, field | {"wear": 3}])
    desk.write("old.csv", 'part,"on[1,1]","on[2,1]",load[1],load[2],wear\n007,1,0,5,6,7\n008,,,,,8\n')
    assert "Recorded 3 runs" in desk("tell m.sopt old.csv").out


def test_listed_runs_can_be_told_to_the_same_journal_or_to_another(desk):
    desk.write(
        "m.sopt",
        """
        param k = 1
        var x in 1..6
        simulator s(x, k) {
          command "sh s.sh {{x}}"
          copy "s.sh"
          response y
        }
        minimize y
        """,
    )
    desk.write("s.sh", 'if [ $1 = 3 ]; then echo "=mesh, \\"a\\""; echo too coarse; exit 7; fi; echo $1.5')
    desk.solve("--method anneal")
    listing, runs = desk("runs m.sopt").out, desk.runs()
    (failed,) = (run for run in runs if run["_outcome"] == "failed")
    assert all(part in listing for part in ("exit status: 7", "| too coarse", failed["_folder"]))
    assert failed["_exit_status"] == "7" and failed["_output"].startswith("'=mesh") and Path(failed["_folder"]).is_dir()
    os.rename("listed.csv", "all.csv")
    assert "Recorded 0 runs" in desk("tell m.sopt all.csv").out
    assert "--set" in desk("tell m.sopt all.csv --journal other.db --set k=2", 2).err
    desk("ask m.sopt --journal other.db --method genetic --seed 5")
    for _ in range(2):
        desk("tell m.sopt all.csv --journal other.db")
    copied = desk.runs("--journal other.db")
    assert [(run["x"], run["y"], run["_outcome"]) for run in copied] == [(r["x"], r["y"], r["_outcome"]) for r in runs]


def test_ask_overwrites_only_what_can_be_spared(lab):
    line = "ask m.sopt -n 2 --method anneal --out next.csv"
    lab(line)
    assert "Still out from before: 2 trials" in lab(line).err
    for gain, said in ((1, "sopt tell"), ("1 or 2", "not told yet")):
        lab.save("next.csv", [row | {"gain": gain, "waste": 1} for row in lab.rows("next.csv")])
        before = Path("next.csv").read_bytes()
        assert said in lab(line, 2).err and Path("next.csv").read_bytes() == before
    lab.edit("next.csv", "1 or 2", "1")
    lab("tell m.sopt next.csv")
    lab(line)
    assert [row["_trial"] for row in lab.rows("next.csv")] == ["5", "6"]
    for name in ("m.sopt", "m.runs.db", "next.xlsx", "no/next.csv"):
        lab(f"ask m.sopt --out {name}", 2)


def test_trials_that_could_not_be_written_are_not_out(lab):
    Path("next.csv").symlink_to("nowhere/next.csv")
    assert "cannot write" in lab("ask m.sopt -n 3 --out next.csv", 2).err
    assert lab("runs m.sopt").out == "Nothing has been run yet.\n"


def test_a_trial_is_kept_although_the_model_has_moved_on(lab):
    rows = ask(lab, "-n 2 --method anneal")
    lab.edit("m.sopt", "20..90", "25..55")
    assert "other parameters or levels" in tell(lab, list(map(measured, rows))).err
    assert len(lab.runs()) == 2


def test_the_lab_example_ends_at_its_answer(desk):
    desk("example lab .")
    commands = [line[2:] for line in desk.lines("README.md") if line.startswith("$ ")]
    plate = [line for line in commands if "plate.csv" in line]
    printed = []
    for line in [*commands[:-2], *plate * 3, *commands[-2:]]:
        if line.startswith("sopt "):
            printed.append(desk(line.removeprefix("sopt ")).out)
        else:
            subprocess.run([sys.executable, *shlex.split(line)[1:]], check=True)
    assert "`sopt forget reaction.sopt 4`" in printed[3] and printed[5].startswith("Recorded 1 run.")
    assert "product  85.7" in printed[-3] and "72.5" in Path("reaction.html").read_text("utf-8")
