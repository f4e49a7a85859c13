"""`sopt ask` and `sopt tell`."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from sopt.backends.registry import make_method
from sopt.commands.arguments import check_writable, warn
from sopt.commands.cells import Row, Sheet
from sopt.commands.sheets import check_csv_name, write_csv
from sopt.commands.telling import Telling
from sopt.compiler.problem import Problem
from sopt.compiler.tables.table import fold
from sopt.dsl.errors import Error, suggest
from sopt.result import Result
from sopt.runtime.by_hand import Dealer, spelt_out
from sopt.runtime.engine import Engine
from sopt.runtime.identity import BY_HAND, begin, settings_of
from sopt.runtime.journal import Journal, open_journal
from sopt.runtime.runs import Run
from sopt.runtime.settings import Settings
from sopt.runtime.solving import Solved
from sopt.summary import conflict_text, counted


def ask(problem: Problem, settings: Settings, path: Path, count: int, out: Path | None) -> None:
    _check_model(problem)
    make_method(settings.method, settings.options)
    if out:
        check_csv_name(out)
        check_writable(out, Path(problem.name), path)
    with open_journal(path) as journal:
        if out and out.is_file() and out.read_bytes().strip():
            _check_nothing_untold(problem, journal, out)
        dealer = Dealer(Engine(problem, settings, journal, warn))
        ledger, responses = dealer.engine.ledger, [response.label for response in problem.responses]
        earlier, trials = len(ledger.flying), dealer.deal(count)
        ours = ["_trial"] + ["_simulator"] * (len(problem.boxes) > 1) + ["_seed"] * problem.stochastic
        # The file comes first: trials that nobody got must not count as out.
        write_csv([*ours, *problem.labels, *responses], [ledger.request_of(t.number).row(()) for t in trials], out)
        dealer.keep(trials)
    if out:
        print(f"Wrote {counted(len(trials), 'trial')} to {out}")
    if len(trials) < count:
        print(_why_no_more(dealer.engine), file=sys.stderr)
    if earlier:
        print(f"Still out from before: {counted(earlier, 'trial')}, which `sopt runs` lists.", file=sys.stderr)


def tell(problem: Problem, path: Path, results: Path) -> None:
    _check_model(problem)
    sheet = Sheet(results)
    with open_journal(path) as journal:
        try:
            telling = Telling(problem, journal, sheet)
        except Error as error:
            raise Error(f"{error}\nNothing was recorded.") from None
        record = journal.solve(BY_HAND)
        settings = settings_of(record) if record else Settings(budget=None)
        if record is None or any(run.origin for run in telling.new):
            record = begin(problem, settings, journal)
        journal.add([replace(run, solve=record.id) for run in telling.new], spelt_out(problem))
        engine = Engine(problem, settings, journal, warn, record)
        solved = Solved.so_far(engine)
        journal.end(record.id, solved.ending._asdict())
    for message in (*(f"{results}: {note}" for note in sheet.table.notes), *_doubts(engine, telling, sheet)):
        warn(message)
    print(_receipt(telling))
    if solved.answer.measurement:
        print(f"\n{Result(solved)}")


def _check_model(problem: Problem) -> None:
    if not problem.boxes:
        raise Error("this model has no simulator, so there is nothing to run by hand; `sopt solve` solves it outright")
    for message in problem.warnings:
        warn(message)


def _check_nothing_untold(problem: Problem, journal: Journal, out: Path) -> None:
    try:
        telling = Telling(problem, journal, Sheet(out))
    except Error as error:
        raise Error(f"{out} exists, and may hold results that are not told yet; name another file.\n{error}") from None
    if telling.new or telling.altered:
        raise Error(f"{out} holds results that the journal lacks; give it to `sopt tell` first, or name another file")


def _why_no_more(engine: Engine) -> str:
    ending = engine.ending()
    if ending.conflict:
        return conflict_text(ending.conflict)
    if engine.status is None:
        return "Nothing more is worth trying until the trials that are out have been told."
    return f"Nothing more is worth trying ({ending.status})."


def _receipt(telling: Telling) -> str:
    parts = [f"Recorded {counted(len(telling.new), 'run')}."]
    if passed := len(telling.known) + len(telling.altered):
        parts.append(f"Known already: {counted(passed, 'row')}.")
    if telling.empty:
        parts.append(f"No result yet in {_rows(telling.empty)}.")
    if telling.out:
        parts.append(f"Still out: {counted(len(telling.out), 'trial')}.")
    return " ".join(parts)


def _doubts(engine: Engine, telling: Telling, sheet: Sheet) -> Iterator[str]:
    """What was taken as it is, but may not be what the user meant."""
    problem, new, file = engine.problem, telling.new, sheet.table.origin
    absent = [
        name for name in (*problem.labels, *(r.label for r in problem.responses), "_trial") if not sheet.has(name)
    ]
    used = {fold(name) for name in (*problem.labels, *(response.label for response in problem.responses))}
    for column in sheet.table.columns:
        if fold(column.name) not in used and (hint := suggest(column.name, absent)):
            yield f"{file}: the column '{column.name}' is not used; {hint}"
    if telling.altered:
        yield f"{file}, {_rows(telling.altered)}: told before with other results; a trial counts once, so those stand"
    orders = {row: engine.ledger.order_of(run) for run, row in new.items()}
    if rows := [row for row, order in orders.items() if order and not engine.space.allows(order.design)]:
        yield f"{file}, {_rows(rows)}: kept, but the design breaks a constraint and cannot be the answer"
    if rows := [row for row, order in orders.items() if not order]:
        yield f"{file}, {_rows(rows)}: kept, but asked for with other parameters or levels than the model has now"
    earlier = {_content(run) for run in telling.earlier if run.state == "kept"}
    if rows := [row for run, row in new.items() if run.origin and _content(run) in earlier]:
        yield f"{file}, {_rows(rows)}: the same as runs in the journal, but from another file, so counted again"
    results = defaultdict(set)
    for run in engine.ledger.runs:
        if run.reading.outcome == "ok":
            results[run.simulator, run.signature].add(_content(run))
    exact = {box.simulator.name for box in problem.boxes if not box.simulator.stochastic}
    if rows := [
        row for run, row in new.items() if run.simulator in exact and len(results[run.simulator, run.signature]) > 1
    ]:
        yield f"{file}, {_rows(rows)}: one design has different results; their mean is used. Is it `stochastic`?"


def _content(run: Run) -> object:
    return run.simulator, run.signature, run.reading.outcome, frozenset(run.reading.values.items())


def _rows(rows: Sequence[Row]) -> str:
    lines = [str(line) for line in sorted({row.line for row in rows})]
    return f"row{'s' * (len(lines) > 1)} {', '.join(lines[:8])}" + (f" and {len(lines) - 8} more" * (len(lines) > 8))
