"""A result counts once: no repeat is dropped, and no row that was told before counts again."""

import random

import pytest

import sopt

MODEL = "var x in 1..4\nsimulator s(x) {\nstochastic\nresponse y\n}\nmaximize y"


@pytest.fixture
def lab(desk):
    desk.write("m.sopt", MODEL)
    return desk


def plate(results, **cells):
    return [cells | {"x": x, "y": y} for x, y in enumerate(results, 1)]


def tell(lab, rows, flags="", status=0, name="export.csv"):
    lab.save(name, rows)
    return lab(f"tell m.sopt {name} {flags}", status)


def count(lab):
    return lab.sql("SELECT count(*) FROM runs WHERE state = 'kept'")[0][0]


def test_the_same_results_on_another_date_are_new(lab):
    for date, results in (("03-04", "0110"), ("04-03", "0110"), ("04-10", "0100"), ("03-04", "0110")):
        assert not tell(lab, plate(results, date=f"2025-{date}")).err
    assert count(lab) == 12


def test_exports_that_overlap_are_told_apart_by_their_dates(lab):
    weeks = [plate(results, date=f"2025-03-1{day}") for day, results in enumerate(("0110", "0110", "0100", "1110"))]
    for first in range(3):
        tell(lab, weeks[first] + weeks[first + 1])
    assert count(lab) == 16


@pytest.mark.parametrize("cells", [{}, {"operator": "Ann"}, {"date": "2025-03-03"}])
@pytest.mark.parametrize(("flag", "runs"), [("--new", 8), ("--known", 5)])
def test_repeats_that_could_be_chance_are_asked_about(lab, cells, flag, runs):
    tell(lab, plate("0110", **cells))
    error = tell(lab, plate("0100", **cells), status=2).err
    assert "rows 2, 3, 5" in error and "--new" in error and "--known" in error and count(lab) == 4
    tell(lab, plate("0100", **cells), flag)
    assert "Recorded 0 runs" in tell(lab, plate("0100", **cells)).out and count(lab) == runs


def test_the_number_of_a_well_does_not_make_a_plate_known(lab):
    first, second = ([row | {"well": f"A{row['x']}"} for row in plate(results)] for results in ("0110", "0100"))
    tell(lab, first)
    tell(lab, second, status=2)
    tell(lab, first, "--new")
    assert count(lab) == 8 and "not both" in tell(lab, first, "--new --known", 2).err


def test_new_leaves_alone_the_rows_that_are_not_in_doubt(lab):
    book = [{"x": 1, "y": 4.5}, {"x": 2, "y": 3.5}]
    tell(lab, book)
    tell(lab, plate("0110"))
    tell(lab, [*book, {"x": 1, "y": 0}], status=2)
    assert "Recorded 1 run. Known already: 2 rows" in tell(lab, [*book, {"x": 1, "y": 0}], "--new").out


@pytest.mark.parametrize("seed", range(4))
def test_a_sheet_grows_whatever_its_name_order_and_columns(lab, seed):
    rng, rows = random.Random(seed), []
    for week in range(5):
        rows += [{"x": rng.randint(1, 4), "y": rng.randint(0, 1)} for _ in range(rng.randint(1, 6))]
        for row in rows if week > 1 else ():
            row["note"] = row.get("note") or rng.choice(["", "cloudy", "clear"])
        rng.shuffle(rows)
        tell(lab, rows, name=f"lab_v{week}.csv")
        assert count(lab) == len(rows)


@pytest.mark.parametrize("saved", ["3/14/2025 2:05 PM", "14.03.25 14:05", "14-Mar-2025 14:05:31", "45730.587164"])
def test_a_date_is_the_same_in_a_spreadsheets_format(lab, saved):
    tell(lab, plate("0110", date="2025-03-14 14:05:31", lot="07.50"))
    assert "Recorded 1 run." in tell(lab, plate("0110", date=saved, lot=7.5) + plate("1", date=saved, lot=8)).out


def test_an_edited_note_or_a_new_numbering_does_not_count_a_row_again(lab):
    rows = [{"no": number, "x": 1, "y": 4 + number / 10, "note": "ok"} for number in range(6)]
    tell(lab, rows)
    for edited in ([rows[0] | {"note": "fine"}, *rows[1:]], [row | {"no": row["no"] + 10} for row in rows]):
        tell(lab, edited, status=2)
        tell(lab, edited, "--known")
        tell(lab, edited)
    assert count(lab) == 6


def test_a_correction_under_noise_replaces_the_typo(lab):
    tell(lab, plate([4.1, 49, 4.4]))
    advice = tell(lab, plate([4.1, 4.9, 4.4]), status=2).err.split("`sopt ")[1].split("`")[0]
    assert advice == "forget m.sopt 2" and lab(advice)
    tell(lab, plate([4.1, 4.9, 4.4]))
    assert sorted(run["y"] for run in lab.runs() if run["_state"] == "kept") == ["4.1", "4.4", "4.9"]


def test_a_forgotten_row_returns_when_it_is_called_new(lab):
    tell(lab, plate("1"))
    lab("forget m.sopt 1")
    assert "Forgotten" in tell(lab, plate("1"), name="other.csv").out
    assert "Recorded 1 run" in tell(lab, plate("1"), "--new").out


def test_trials_that_are_pasted_into_a_notebook_count_once(lab):
    lab("ask m.sopt -n 3 --out next.csv")
    rows = [row | {"y": row["_trial"]} for row in lab.rows("next.csv")]
    tell(lab, rows)
    tell(lab, [{"date": "3 May", "x": row["x"], "y": row["y"]} for row in (*rows, {"x": 1, "y": 9})], name="book.csv")
    assert count(lab) == 4


def test_a_sheet_without_recorded_cells_is_known_but_not_mistaken(lab):
    first = plate("0110", date="2025-03-03")
    tell(lab, first)
    lab.sql("UPDATE runs SET told = 'null'")  # as the migration from format 2 leaves it
    tell(lab, plate("0110", date="2025-03-10"), status=2)
    assert "Recorded 1 run." in tell(lab, first + plate("1", date="2025-03-04")).out
    assert "Recorded 4 runs" in tell(lab, plate("0110", date="2025-03-10")).out


def test_a_study_asks_about_a_few_repeats_and_knows_many():
    study = sopt.parse(MODEL).study()
    assert study.add(plate([1])) == [1]
    with pytest.raises(sopt.Error, match='repeats="new"'):
        study.add(plate([1]))
    assert study.add(plate([1]), repeats="new") == [2]
    many = [{"x": 2, "y": y / 10} for y in range(7)]
    study.add(many[:6])
    with pytest.warns(UserWarning, match="Known already"):
        assert study.add(many) == [9] and study.add(plate([1]), repeats="known") == []
    with pytest.raises(sopt.Error, match="repeats must be"):
        study.add(many, repeats=True)


def test_runs_that_were_merged_to_and_fro_count_once_and_keep_their_errors(lab):
    model = sopt.load("m.sopt")
    simulators = {"s": lambda x, seed: sopt.Estimate(x + seed % 7 / 10, 2.0, 10)}
    first = model.evaluate({"x": 2}, runs=3, simulators=simulators, journal="m.runs.db")
    tell(lab, plate("1"), "--journal other.db")
    for line in ("runs m.sopt --out a.csv", "tell m.sopt a.csv --journal other.db"):
        lab(line)
    merged = sopt.parse(MODEL + "\nsubject to x == 2").study(journal="other.db").result()
    assert merged.responses["y"].n == 30
    assert merged.responses["y"].stderr == pytest.approx(first.responses["y"].stderr)
    lab("runs m.sopt --out b.csv --journal other.db")
    assert "Recorded 1 run. Known already: 3 rows" in lab("tell m.sopt b.csv").out
    study = model.study()
    study.add(first.history)
    assert study.result().responses["y"].n == 30
