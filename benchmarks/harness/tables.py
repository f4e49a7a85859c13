"""The scores as Markdown."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import median

from benchmarks.harness.records import Record
from benchmarks.harness.scores import Scores
from benchmarks.harness.solvers import PEERS
from benchmarks.problems import HELD_OUT, NOISY, PAPERS

DEFAULT = "auto"
GROUPS = {"papers' problems": PAPERS, "held-out problems": HELD_OUT}
NOT_MEASURED = "Not measured."

_EXACT = (*PAPERS, *HELD_OUT)


def sections(scores: Scores) -> dict[str, str]:
    """The text for each pair of markers in the page."""
    leading = [solver for solver in scores.solvers if solver == DEFAULT or solver in PEERS]
    others = [solver for solver in scores.solvers if solver not in leading]
    return {
        "summary": _summary(scores),
        "losses": _losses(scores),
        "papers": _by_problem(scores, PAPERS, leading, _runs),
        "held-out": _by_problem(scores, HELD_OUT, leading, _runs),
        "methods": _by_problem(scores, _EXACT, others, _runs),
        "noisy": _by_problem(scores, NOISY, scores.solvers, lambda s, *cell: _answers(s.attempts(*cell))),
        "time": _own_time(scores),
        "incidents": _incidents(scores),
    }


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if body else NOT_MEASURED


def _by_problem(
    scores: Scores, problems: Sequence[str], solvers: Sequence[str], cell: Callable[[Scores, str, str], str]
) -> str:
    rows = (
        [problem, *(cell(scores, solver, problem) if scores.attempts(solver, problem) else "" for solver in solvers)]
        for problem in scores.tried(problems, solvers)
    )
    return _table(["problem", *solvers], rows)


def _runs(scores: Scores, solver: str, problem: str) -> str:
    attempts = scores.attempts(solver, problem)
    met, missed = sum(bool(record.hit) for record in attempts), sum(not scores.hit(record) for record in attempts)
    at_least = "≥" if 2 * missed >= len(attempts) else ""
    dagger = "†" if any(record.cut_off for record in attempts) else ""
    return f"{at_least}{scores.median_runs(attempts):g}{dagger} ({met}/{len(attempts)})"


def _answers(attempts: Sequence[Record]) -> str:
    optimal, feasible = sum(record.optimal for record in attempts), sum(record.feasible for record in attempts)
    return f"{optimal}, {feasible} of {len(attempts)}" if attempts else ""


def _summary(scores: Scores) -> str:
    uncredited = Scores(scores.records, credit=False)

    def ratio(solver: str, problems: Sequence[str]) -> str:
        if not (count := len(scores.ratios(solver, problems))):
            return ""
        stated, other = (f"{each.mean_ratio(solver, problems):.2f}" for each in (scores, uncredited))
        figures = stated if stated == other else f"{stated} [{other}]"
        return figures if count == len(problems) else f"{figures} on {count}"

    def row(solver: str) -> list[str]:
        noisy = [record for problem in NOISY for record in scores.attempts(solver, problem)]
        return [solver, *(ratio(solver, problems) for problems in GROUPS.values()), _answers(noisy)]

    groups = [f"{len(problems)} {title}" for title, problems in GROUPS.items()]
    return _table(["solver", *groups, "under noise: optimal, feasible"], map(row, scores.solvers))


def _own_time(scores: Scores) -> str:
    rows = []
    for solver in scores.solvers:
        times = {name: scores.milliseconds_a_run(solver, name) for name in scores.tried((*_EXACT, *NOISY), [solver])}
        if times:
            slowest = max(times, key=times.__getitem__)
            rows.append([solver, f"{median(times.values()):.1f}", f"{times[slowest]:.1f} ({slowest})"])
    return _table(["solver", "ms a run, median problem", "ms a run, slowest problem"], rows)


def _losses(scores: Scores) -> str:
    """Where the default method needs more runs than a peer, mostly misses the target, or answers worse under noise."""
    lines, ratios = [], scores.ratios(DEFAULT, _EXACT)
    for problem in sorted(ratios, key=ratios.__getitem__, reverse=True):
        ours, to_peers = _runs(scores, DEFAULT, problem), scores.ratios_to_peers(DEFAULT, problem)
        peer = max(to_peers, key=to_peers.__getitem__)
        if ratios[problem] > 1 or ours.startswith("≥"):
            lines.append(f"- **{problem}**: {ours} runs, against {_runs(scores, peer, problem)} for {peer}.")
    for problem in scores.tried(NOISY, [DEFAULT]):
        answers = {name: attempts for name in (DEFAULT, *PEERS) if (attempts := scores.attempts(name, problem))}
        for quality in ("optimal", "feasible"):
            counts = {name: (sum(getattr(r, quality) for r in each), len(each)) for name, each in answers.items()}
            best, (good, of) = max(counts.items(), key=lambda item: item[1][0] / item[1][1])
            if best != DEFAULT:
                ours = "{} of {}".format(*counts[DEFAULT])
                lines.append(f"- **{problem}**: {quality} in {ours} answers, against {good} of {of} for {best}.")
    return "\n".join(lines) or (f"No peer beats `{DEFAULT}` on any problem measured." if ratios else NOT_MEASURED)


def _incidents(scores: Scores) -> str:
    places: dict[str, Counter[str]] = {}
    for record in scores.records:
        if record.cut_off or record.error:
            what = f"was cut off at {record.cut_off:g} s" if record.cut_off else "crashed or broke a rule"
            places.setdefault(f"{record.solver} {what}", Counter())[record.problem] += 1
    lines = (
        f"- {what} on {', '.join(f'{problem} ({count})' for problem, count in sorted(counts.items()))}."
        for what, counts in sorted(places.items())
    )
    return "\n".join(lines) or "No attempt was cut off, and none crashed."
