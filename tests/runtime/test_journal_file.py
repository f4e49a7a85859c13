"""The journal as a file: other commands, full disks, foreign files, and the released format."""

import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

import sopt

SOLVE = "solve m.sopt --method anneal --budget 12"


def files():
    return {path.name: path.read_bytes() for path in Path().glob("m.runs*")}


def test_a_second_writer_is_refused_while_readers_are_welcome(bowl):
    bowl.write("hold", "")
    solve = bowl.start(SOLVE)
    bowl.until(lambda: len(bowl.lines("calls")) == 4)
    for line in (SOLVE, "ask m.sopt"):
        assert "in use by another command" in bowl(line, 2).err
    assert len(bowl.runs()) == 3
    bowl("report m.sopt")
    assert Path("m.html").stat().st_size
    Path("hold").unlink()
    while solve.is_alive():
        assert len(bowl.runs()) >= 3
    assert solve.exitcode == 0 and len(bowl.runs()) == len(set(bowl.lines("calls"))) == 12


def test_of_commands_that_start_together_none_repeats_a_run(bowl):
    solves = [bowl.start(SOLVE) for _ in range(5)]
    for solve in solves:
        solve.join()
    assert {0} <= {solve.exitcode for solve in solves} <= {0, 2}
    assert len(bowl.runs()) == len(bowl.lines("calls")) == 12


def test_one_process_cannot_write_twice_either(bowl):
    model = sopt.load("m.sopt")
    with pytest.raises(sopt.Error, match="in use"):
        model.solve("anneal", journal="j.db", callback=lambda row: model.solve(journal="j.db"))
    assert model.solve("anneal", 3, journal="j.db").new_runs == 2


def test_a_callbacks_own_database_error_is_not_blamed_on_the_journal(bowl):
    with pytest.raises(sqlite3.OperationalError, match="no such table"):
        sopt.load("m.sopt").solve("anneal", journal="j.db", callback=lambda row: bowl.sql("SELECT * FROM t", "own.db"))


@pytest.mark.parametrize("kind", ["text", "one byte", "database", "newer", "damaged"])
def test_a_file_that_cannot_be_used_is_left_untouched(bowl, kind):
    journal, cause = Path("m.runs.db"), "not a sopt journal"
    if kind in ("text", "one byte"):
        journal.write_text("x" if kind == "one byte" else "my notes\n" * 100)
    elif kind == "database":
        bowl.sql("CREATE TABLE runs (miles)")
    else:
        bowl(SOLVE)
        cause = kind
        if kind == "newer":
            bowl.sql("PRAGMA user_version = 99")
        else:
            journal.write_bytes(journal.read_bytes()[:10_000])
    before = files()
    for line in (SOLVE, f"{SOLVE} --fresh", "runs m.sopt", "report m.sopt", "ask m.sopt"):
        assert cause in bowl(line, 2).err
        assert files() == before


def test_a_full_disk_stops_the_solve_and_spoils_nothing(bowl):
    bowl("solve m.sopt --method anneal --budget 1")
    size = Path("m.runs.db").stat().st_size

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    solve = bowl.start("solve m.sopt --method anneal --budget 60", fill_disk)
    solve.join()
    assert solve.exitcode == 2 and "disk" in bowl.lines("err")[-1]
    kept = len(bowl.runs())
    assert 0 < kept == len(bowl.lines("calls")) - 1
    assert bowl.solve("--method anneal --budget 60")["new_runs"] == 60 - kept


def test_a_read_only_folder_can_be_read_but_not_solved_in(bowl):
    # Root writes anywhere, unless it gives that power up.
    as_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    if as_user and not (shutil.which("setpriv") and subprocess.run([*as_user, "true"]).returncode == 0):
        pytest.skip("as root, this needs setpriv")

    def command(line):
        return subprocess.run([*as_user, sys.executable, "-m", "sopt", *line.split()], capture_output=True, text=True)

    bowl(SOLVE)
    before = files()
    Path().chmod(0o555)
    try:
        solve, runs = command(SOLVE), command("runs m.sopt")
    finally:
        Path().chmod(0o755)
    assert solve.returncode == 2 and "read-only" in solve.stderr
    assert len(runs.stdout.splitlines()) == 13 and files() == before


@pytest.mark.parametrize(("path", "cause"), [(".", "is a folder"), ("no/j.db", "folder that does not exist")])
def test_a_journal_needs_a_place(bowl, path, cause):
    assert cause in bowl(f"{SOLVE} --journal {path}", 2).err
