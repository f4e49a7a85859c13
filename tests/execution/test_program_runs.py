import json
from pathlib import Path

import pytest

from sopt.common.errors import Error, SimulatorError
from sopt.runtime.sources.files import digest, files_in, journals


def test_inputs_arrive_as_words_and_as_json_in_the_models_folder(bench):
    bench.write("sim.sh", 'printf "%s\\n" "$@" > words; cat > inputs; echo 1')
    inputs = {"x": 0.1, "label": "a b; $(touch oops)", "on": False}
    simulator = bench.command("sh sim.sh {{x}} {{label}} --on={{on}} {{seed}}", stochastic=True)
    assert bench.values(simulator, inputs) == [1]
    assert (bench.folder / "words").read_text().splitlines() == ["0.1", inputs["label"], "--on=false", "77"]
    assert json.loads((bench.folder / "inputs").read_text()) == inputs | {"seed": 77}


def test_each_run_has_a_folder_with_its_templates_and_copies(bench):
    bench.write("deck.in", "{{x}}")
    bench.write("data/ten", "10")
    bench.write("lib/hundred", "100")
    bench.write("beside", "1000")
    script = 'echo "y = $(($(cat "$1") + $(cat data/ten) + $(cat lib/hundred) + $(cat "${2#*=}")))" > "$3"'
    bench.write("sim", f"#!/bin/sh\n{script}").chmod(0o755)
    bench.write("out.txt", "y = 0")
    line = "./sim deck --extra=beside out.txt"
    simulator = bench.command(line, [("deck.in", "deck")], ["data/ten", "lib"], "out.txt")
    assert bench.values(simulator, 1, 2, 3, workers=3) == [1111, 1112, 1113]
    assert (bench.folder / "out.txt").read_text() == "y = 0"
    assert not bench.runs.exists()


def test_a_failed_run_keeps_its_status_the_end_of_its_output_and_its_folder(bench):
    bench.write("deck.in", "echo y = 1; echo diverged at {{x}} >&2; exit 3")
    [reading] = bench.run(bench.command("sh deck", [("deck.in", "deck")]), 8)
    assert (reading.outcome, reading.exit_status) == ("failed", 3)
    assert reading.message == "the program exited with status 3: diverged at 8"
    assert reading.output == "y = 1\ndiverged at 8"
    assert [file.name for file in Path(reading.folder).iterdir()] == ["deck"]


def test_an_old_output_in_a_copied_folder_is_not_a_result(bench):
    bench.write("case/out.txt", "y = 1")
    [message] = bench.values(bench.command("true", copies=["case"], output="case/out.txt"), 1)
    assert "cannot read the program's output 'case/out.txt'" in message


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_megabytes_of_log_from_a_program_that_never_reads(bench, encoding):
    log = "step 1: 20 °C\r\n" * 70_000
    (bench.folder / "log").write_bytes(f"{log}y = 2.5\r\n{log}".encode(encoding))
    assert bench.values(bench.command("sh -c 'cat log >&2; cat log'"), {"x": "a" * 500_000}) == [2.5]


@pytest.mark.parametrize(
    ("line", "settings", "error", "message"),
    [
        ("no-such-program", {}, SimulatorError, "'no-such-program' was not found"),
        ("./deck.in", {}, SimulatorError, "not executable"),
        ("cat", {"templates": [("none.in", "deck")]}, Error, "template 'none.in'"),
        ("cat", {"copies": ["mesh.dat"]}, Error, "no 'mesh.dat' to copy"),
        ("cat", {"templates": [("deck.in", "deck")]}, Error, "deck.in:1: {{z}} is an unknown placeholder"),
        ("cat", {"templates": [("deck.in", "../deck")]}, Error, "outside the run's own folder"),
        ("echo {{x:q}}", {}, Error, "format"),
    ],
)
def test_faults_are_found_before_any_run(bench, line, settings, error, message):
    bench.write("deck.in", "{{z}}")
    with pytest.raises(Error) as caught:
        bench.open(bench.command(line, **settings))
    assert type(caught.value) is error
    assert message in str(caught.value)


def test_a_timeout_kills_the_whole_tree(bench):
    bench.tree()
    [reading] = bench.run(bench.command("sh tree.sh", timeout=1), 1)
    assert "timed out" in reading.message
    assert reading.output == "started"
    assert bench.living(bench.pids()) == []


def test_a_child_left_behind_neither_holds_up_the_run_nor_survives_it(bench):
    [pid] = bench.values(bench.command("sh -c 'sleep 300 & echo $!'"), 1)
    assert bench.living([int(pid)]) == []


def test_leaving_the_runner_kills_the_pending_runs(bench):
    bench.tree()
    with bench.open(bench.command("sh tree.sh", output="out"), workers=2) as runner:
        bench.start(runner, 1, 2)
        pids = bench.pids(8)
        assert runner.collect(0.01) == []
    assert bench.living(pids) == []
    assert not bench.runs.exists()


@pytest.mark.parametrize("source", [{"copies": ["case.txt"]}, {"templates": [("case.txt", "case.txt")]}])
def test_an_output_that_is_also_an_input_gives_only_what_the_run_wrote(bench, source):
    bench.write("case.txt", "y = 0.5\n")
    bench.write(
        "sim.sh",
        """
        case $1 in
          2) echo "diverged" >> case.txt;;
          3) echo "y = 7" >> case.txt;;
          4) echo "y = 0.5" > case.txt;;
        esac
        """,
    )
    untouched, no_result, *good = bench.values(
        bench.command("sh sim.sh {{x}}", output="case.txt", **source), 1, 2, 3, 4
    )
    assert "did not write its output 'case.txt'" in untouched
    assert "'y' is missing" in no_result
    assert good == [7, 0.5]


def test_a_journal_is_neither_copied_nor_named_as_a_copy(bench):
    journal = bench.write("j.db", "runs")
    bench.write("j.db-wal", "latest runs")
    (bench.folder / "link").symlink_to(journal)
    bench.write("deck", "")
    journals.add(str(journal))
    assert bench.values(bench.command("sh -c 'ls | wc -l'", copies=["."]), 1) == [1]
    assert digest(journal) is None
    assert list(files_in(bench.folder)) == [bench.folder / "deck"]
    with pytest.raises(Error, match="is a journal"):
        bench.open(bench.command("true", copies=["j.db"]))


def test_a_failure_quotes_the_line_that_complains(bench):
    bench.write("sim.sh", 'echo " *ERROR: the thickness"; echo "   is zero"; echo "Total time 0.1"; exit 201')
    assert bench.values(bench.command("sh sim.sh"), 1)[0].endswith("201: *ERROR: the thickness is zero")


@pytest.mark.parametrize(("words", "count"), [("< deck", 1), ("2>&1 | tee", 1), ("'a > b' --x=a>b {{x:>5}}", 0)])
def test_a_shells_word_gets_a_warning(bench, words, count):
    warnings = []
    with bench.open(bench.command(f"echo {words}"), warn=warnings.append):
        assert len(warnings) == count


@pytest.mark.parametrize("padding", [0, 290, 1995])
def test_no_part_of_a_secret_is_kept(bench, monkeypatch, padding):
    secrets = {"LICENCE_TOKEN": "tok_51x", "db_password": "p4ss/w", "DB": "pg://me:hunter2@host"}
    for name, value in (secrets | {"TOKENIZERS_PARALLELISM": "false", "KEYBOARD": "german"}).items():
        monkeypatch.setenv(name, value)
    bench.write(
        "sim.sh", f"echo {'.' * padding}tok_51x p4ss%2Fw hunter2 false german{'.' * (padding // 1000 * 1966)}; exit 1"
    )
    [reading] = bench.run(bench.command("sh sim.sh"), 1)
    assert not any(part in repr(reading) for part in ("tok_", "51x", "p4ss", "hunter2"))
    assert padding or reading.output == "<LICENCE_TOKEN> <db_password> <DB> false german"
