"""No run is lost when the journal's files are copied, removed or replaced, or lie on a disk without shared memory."""

import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path

import pytest

import sopt
from sopt.runtime.journal import connections, open_journal
from sopt.runtime.journal.journal_file import JournalFile

MODEL = "var x in 1..500\nsimulator s(x) { response y }\nminimize y"


def solve(budget, callback=None, journal="j.db", seed=0):
    simulators = {"s": lambda x: x}
    return sopt.parse(MODEL).solve("anneal", budget, seed, simulators=simulators, journal=journal, callback=callback)


def count(desk, file="j.db"):
    return desk.sql("SELECT count(*) FROM runs", file)[0][0]


def remove(pattern):
    for file in Path().glob(pattern):
        file.unlink()


@pytest.mark.parametrize("at", [3, 8])
@pytest.mark.parametrize(
    "accident",
    [
        lambda: remove("j.db*"),
        lambda: remove("j.db"),
        lambda: Path("j.db").rename("moved.db"),
        lambda: Path("other.db").replace("j.db"),
        lambda: shutil.copy(Path(__file__).parent / "journals" / "finished.db", "j.db"),
        lambda: Path("j.db").write_text("notes"),
    ],
)
def test_a_lost_journal_is_written_again(desk, accident, at):
    solve(2, journal="other.db", seed=1)
    solve(1)
    with pytest.warns(match="the journal j.db was removed or replaced") as caught:
        solve(8, lambda row: row["_trial"] == at and accident())
    assert len(caught) == 1 and count(desk) == 8 and solve(8).new_runs == 0


def test_the_file_that_took_the_journals_place_is_kept(desk):
    solve(2, journal="other.db")
    with pytest.warns(match=r"is now j\.db\.replaced-1"):
        solve(5, lambda row: row["_trial"] == 3 and Path("other.db").replace("j.db"))
    assert count(desk, "j.db.replaced-1") == 2


def test_a_journal_whose_folder_is_removed_is_written_again(desk):
    Path("work").mkdir()
    with pytest.warns(match="written again"):
        solve(5, lambda row: row["_trial"] == 3 and shutil.rmtree("work"), "work/j.db")
    assert count(desk, "work/j.db") == 5


def test_a_new_journal_of_the_same_name_is_left_to_its_writer(desk):
    other = open_journal(Path("j.db"))

    def take_the_name(row):
        if row["_trial"] == 3:
            remove("j.db*")
            other.__enter__().begin("other", {})

    with pytest.warns(match="rescued-1"):
        solve(5, take_the_name)
    other.__exit__(None, None, None)
    assert count(desk, "j.db.rescued-1") == 5 and desk.sql("SELECT identity FROM solves", "j.db") == [("other",)]


@pytest.mark.filterwarnings("error")
def test_a_touched_journal_is_not_lost(desk):
    solve(5, lambda row: Path("j.db").touch())
    assert [file.name for file in Path().iterdir()] == ["j.db"]


def test_copying_the_models_folder_keeps_the_journals_locks(desk):
    lines = 'command "sh sim.sh {{x}}"\ncopy "."\nresponse y'
    desk.write("m.sopt", f"var x in 1..500\nsimulator s(x) {{\n{lines}\n}}\nminimize y")
    desk.write("sim.sh", f"ls >> {Path('../seen').resolve()}; echo $1")
    solving = desk.start("solve m.sopt --method anneal --budget 400 --journal j.db")
    desk.until(lambda: desk.lines("../seen").count("sim.sh") > 3)
    desk.runs("--journal j.db")
    desk.until(lambda: desk.lines("../seen").count("sim.sh") > 12)
    solving.kill()
    solving.join()
    seen = desk.lines("../seen")
    assert len(desk.runs("--journal j.db")) >= seen.count("sim.sh") - 1
    assert not any(name.startswith("j.db") for name in seen) and "replaced" not in Path("err").read_text()


def test_a_reader_sees_each_run_at_once_and_no_shared_memory_is_needed(desk):
    def look(row):
        assert count(desk) == row["_trial"]
        with open_journal(Path("j.db"), write=False) as reader:
            assert len(reader.runs()) == row["_trial"]

    Path("j.db-shm").mkdir()  # SQLite cannot map this, as it cannot map a file on some disks.
    assert solve(6, look).runs == 6


def test_a_reader_that_stays_long_costs_no_run(desk, monkeypatch):
    monkeypatch.setattr(connections, "_WAIT_SECONDS", 0.01)
    solve(1)
    with closing(sqlite3.connect("j.db")) as reader, warnings.catch_warnings():
        warnings.showwarning = lambda *_: reader.rollback()
        solve(3, lambda row: row["_trial"] == 2 and reader.executescript("BEGIN; SELECT * FROM runs"))
        assert not reader.in_transaction and count(desk) == 3


@pytest.mark.parametrize("has_shared_memory", [True, False])
def test_the_write_ahead_log_of_an_earlier_release_is_taken_in(desk, has_shared_memory):
    solve(4, journal="live.db")
    with closing(sqlite3.connect("live.db")) as killed:
        killed.executescript("PRAGMA journal_mode = WAL; UPDATE runs SET message = 'in the log'")
        for ending in ("", "-wal", "-shm")[: 2 + has_shared_memory]:
            shutil.copy(f"live.db{ending}", f"j.db{ending}")
    if not has_shared_memory:
        Path("j.db-shm").mkdir()
    with open_journal(Path("j.db"), write=False) as reader:
        assert {run.reading.message for run in reader.runs()} == {"in the log"}
    assert [row["_message"] for row in solve(5).history] == ["in the log"] * 4 + [""]
    assert desk.sql("PRAGMA journal_mode", "j.db") == [("delete",)] and not Path("j.db-wal").exists()


def test_a_copy_of_the_folder_does_not_free_the_journal(desk):
    def copy_and_intrude(row):
        shutil.copytree(".", "../copy", dirs_exist_ok=True)
        second = subprocess.run(
            [sys.executable, "-m", "sopt", "forget", "m.sopt", "1", "--journal", "j.db"], capture_output=True
        )
        assert b"in use by another command" in second.stderr

    assert solve(1, copy_and_intrude).runs == 1


def test_all_is_synced_once_the_journal_holds_what_is_dear(desk, monkeypatch):
    synced, write = [], JournalFile.write
    monkeypatch.setattr(JournalFile, "write", lambda *given: synced.append(given[-1]) or write(*given))
    solve(3)
    assert synced[-1] and not any(synced[:-1])
    synced.clear()
    sopt.parse(MODEL).study(journal="j.db").add([{"x": 400, "y": 400}])
    assert synced[-1]
    synced.clear()
    solve(5)
    assert all(synced)


def test_a_journal_is_opened_by_a_plain_path_and_asks_for_a_full_sync(desk, monkeypatch):
    def connect(database, connect=sqlite3.connect, **options):
        assert "uri" not in options  # SQLite refuses the URI of a UNC path.
        return connect(database, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)
    with closing(connections.writer(Path("50% of #1?.db"))) as connection:
        assert connection.execute("PRAGMA fullfsync").fetchall() == [(1,)]
    assert Path("50% of #1?.db").exists()
