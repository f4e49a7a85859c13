"""`--out`, `--report` and `--front` lose nothing of the user's, and a report gives nothing away."""

import os
import resource
import sys
from pathlib import Path

import pytest

import sopt

MODEL = """
    var x in 1..4
    simulator s(x) {
      python "s.py:f"
      response y
    }
    minimize a: x
    minimize b: y
"""
WRITERS = ["ask m.sopt -n 2 --out", "runs m.sopt --out", "solve m.sopt --front", "solve m.sopt --report"]


@pytest.fixture
def lab(desk):
    desk.write("m.sopt", MODEL)
    desk.write("s.py", "def f(x): return 10 / x")
    return desk


def is_refused(desk, line, name):
    before = Path(name).read_bytes()
    return "cannot write" in desk(f"{line} {name}", 2).err and Path(name).read_bytes() == before


@pytest.mark.parametrize("line", [*WRITERS, "try m.sopt --report", "report m.sopt --out"])
def test_a_file_of_the_users_is_refused_before_any_run(lab, line):
    lab.write("book.csv", "x,y\n1,10\n")
    lab.write("page.html", "<!DOCTYPE html><p>mine</p></html>")
    lab.write("typed.csv", "_trial,x,y\n1,2,5\n")
    assert all(is_refused(lab, line, name) for name in ("book.csv", "page.html", "typed.csv", "s.py", "m.sopt"))
    assert lab("runs m.sopt").out == "Nothing has been run yet.\n"


@pytest.mark.parametrize("line", WRITERS[:3])
def test_a_sheet_is_replaced_until_something_is_added(lab, line):
    lab("try m.sopt x=1")
    lab(f"{line} out.csv --journal m.runs.db")
    rows, text = lab.rows("out.csv"), Path("out.csv").read_text()
    lab.save("out.csv", [row | {"note": "cloudy"} for row in rows])
    assert is_refused(lab, line, "out.csv")
    lab.save("out.csv", [rows[0] | {"y": "about 7"}, *rows[1:]])
    assert is_refused(lab, line, "out.csv")
    for addition in ("ask Ann first\n", "# checked\n", ",3,4\n"):
        lab.write("out.csv", text + addition)
        assert is_refused(lab, line, "out.csv")
    lab.save("out.csv", [{name: cell.replace(".", ",") for name, cell in row.items()} for row in rows], delimiter=";")
    lab(f"{line} out.csv")
    lab(f"{line} out.csv --journal {'m.runs.db' if 'runs' in line else 'other.db'}")
    assert ";" not in Path("out.csv").read_text()


def test_results_are_spared_once_they_are_told_but_notes_never(lab):
    lab("ask m.sopt -n 2 --out next.csv")
    first, second = lab.rows("next.csv")
    for name, note in (("next.csv", {}), ("noted.csv", {"lot": "B7"})):
        lab.save(name, [first | {"y": 2.5} | note, second | {"y": "Failed"} | note])
    assert all(is_refused(lab, line, "next.csv") for line in WRITERS)
    lab("tell m.sopt noted.csv")
    assert is_refused(lab, WRITERS[0], "noted.csv")
    lab("runs m.sopt --out next.csv")
    lab.edit("next.csv", "2.5", "2.6")
    assert is_refused(lab, WRITERS[1], "next.csv")


def test_a_table_of_the_model_is_kept_although_sopt_wrote_it(lab):
    lab("solve m.sopt --front front.csv")
    lab.write("m.sopt", 'table earlier from "front.csv" numbered\n' + Path("m.sopt").read_text())
    assert is_refused(lab, "solve m.sopt --front", "front.csv")
    assert "another output" in lab("solve m.sopt --front both --report both", 2).err


def test_a_report_is_replaced_whole_and_only_if_unedited(lab):
    lab("try m.sopt --report r.html")
    Path("link.html").symlink_to("r.html")
    Path("r.html").chmod(0o640)
    lab("report m.sopt --out link.html")
    assert Path("link.html").is_symlink() and Path("r.html").stat().st_mode & 0o777 == 0o640
    page, files = Path("r.html").read_bytes(), sorted(os.listdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(page) // 2, limits[1]))
    try:
        with pytest.raises(sopt.Error, match="cannot write"):
            sopt.load("m.sopt").evaluate({}).report("r.html")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (Path("r.html").read_bytes(), sorted(os.listdir())) == (page, files)
    lab.edit("r.html", "<footer>", "<p>Agreed with Ann.</p><footer>")
    assert is_refused(lab, "report m.sopt --out", "r.html")


def test_paths_mean_the_folder_in_which_the_command_was_given(lab):
    Path("case").mkdir()
    lab.write("case/f.csv", "precious")
    lab.write("s.py", "import os\ndef f(x):\n    os.chdir(os.path.dirname(__file__) + '/case')\n    return 10 / x")
    lab("solve m.sopt --front f.csv")
    assert len(lab.rows("f.csv")) == 4 and os.listdir("case") == ["f.csv"] and lab.lines("case/f.csv") == ["precious"]
    sopt.load("m.sopt").evaluate({}).report("r.html")
    assert Path("r.html").exists() and Path("m.sopt").exists()


def test_a_file_that_appears_during_the_solve_is_kept(lab):
    lab.write("s.py", "def f(x):\n    print('mine', file=open('f.csv', 'w'), flush=True)\n    return x")
    assert "cannot write" in lab("solve m.sopt --front f.csv", 2).err and lab.lines("f.csv") == ["mine"]


@pytest.mark.parametrize("source", ['from "c.csv"', "{\n%s}"])
def test_a_report_holds_no_column_that_the_model_does_not_use(desk, source):
    rows = "name,w,our_cost,supplier\na,1.125,77123.25,Acme\nb,2.375,88456.75,Bolt\nc,3.625,99789.25,Cord\n"
    desk.write("c.csv", rows)
    text = f"table t {source.replace('%s', rows)}\nvar b in t\nsimulator s(x = b.w) {{ response y }}\nminimize y"
    sopt.parse(text).solve(simulators={"s": lambda x: x}).report("r.html")
    page = Path("r.html").read_text("utf-8")
    assert "3.625" in page and not any(word in page for word in ("our_cost", "77123", "88456", "Acme"))


@pytest.mark.parametrize("line", ["solve m.sopt --front f.csv", "check m.sopt", "ask m.sopt", "methods", "--help"])
def test_a_closed_pipe_does_not_exit_like_an_infeasible_model(lab, line):
    def close_the_pipe():
        reader, writer = os.pipe()
        os.close(reader)
        sys.stdout = os.fdopen(writer, "w")

    command = lab.start(line, close_the_pipe)
    command.join()
    assert command.exitcode == 141 and "Error" not in Path("err").read_text()
    assert Path("f.csv").exists() == ("--front" in line)
    assert "Still out" not in lab("runs m.sopt").out


def test_a_result_that_was_corrected_in_a_front_stays(desk):
    desk.write(
        "m.sopt", 'var x in 1..4\nsimulator s(x) {\npython "s.py:f"\nresponse y\n}\nminimize a: x\nmaximize b: y'
    )
    desk.write("s.py", "def f(x): return 10.5 * x")
    for _ in range(2):
        desk("solve m.sopt --method anneal --front f.csv")
    desk.save("f.csv", [row | {"y": "30.9"} if row["x"] == "3" else row for row in desk.rows("f.csv")])
    assert "'30.9' in row" in desk("solve m.sopt --method anneal --front f.csv", 2).err
