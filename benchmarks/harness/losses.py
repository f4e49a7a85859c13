"""Finds where the default method loses to a peer."""

from collections.abc import Iterator

from benchmarks.harness import cells
from benchmarks.harness.scores import Scores
from benchmarks.harness.solvers import DEFAULT, PEERS
from benchmarks.problems import COMPARED, LARGE, NOISY, SETS


def losses(scores: Scores) -> list[str]:
    """Return a line of Markdown for each loss."""
    whole = scores.at_full_budget()
    lines = [*_more_runs(scores), *_worse_objectives(whole), *_worse_objectives(scores), *_worse_answers(whole)]
    return list(dict.fromkeys(lines))


def compared(scores: Scores) -> list[str]:
    """Return the problems that the default method and a peer have tried, even if some other peer has yet to."""
    return scores.tried(scores.tried((problem for name in COMPARED for problem in SETS[name]), [DEFAULT]), [*PEERS])


def _more_runs(scores: Scores) -> Iterator[str]:
    """Yield where the default method needs more runs than a peer, or mostly misses the target."""
    ratios = {problem: scores.ratios_to_peers(DEFAULT, problem) for problem in compared(scores)}
    for problem, to_peers in sorted(ratios.items(), key=lambda item: -max(item[1].values())):
        ours, peer = cells.runs(scores, DEFAULT, problem), max(to_peers, key=to_peers.__getitem__)
        if to_peers[peer] > 1 or ours.startswith("≥"):
            yield f"- **{problem}**: {ours} runs, against {cells.runs(scores, peer, problem)} for {peer}."


def _worse_objectives(scores: Scores) -> Iterator[str]:
    for problem in scores.tried(LARGE, [DEFAULT]):
        best = min([DEFAULT, *scores.peers_on([problem])], key=lambda solver: cells.least_loss(scores, solver, problem))
        if best != DEFAULT:
            ours, theirs = (cells.best_objective(scores, solver, problem) for solver in (DEFAULT, best))
            yield f"- **{cells.label(scores, problem)}**: {ours}, against {theirs} for {best}."


def _worse_answers(scores: Scores) -> Iterator[str]:
    for problem in scores.tried(NOISY, [DEFAULT]):
        answers = {name: attempts for name in (DEFAULT, *PEERS) if (attempts := scores.attempts(name, problem))}
        for quality, words in (("optimal", "on target"), ("feasible", "feasible")):
            counts = {name: (sum(getattr(r, quality) for r in each), len(each)) for name, each in answers.items()}
            best, (good, of) = max(counts.items(), key=lambda item: item[1][0] / item[1][1])
            if best != DEFAULT:
                ours = "{} of {}".format(*counts[DEFAULT])
                yield f"- **{problem}**: {words} in {ours} answers, against {good} of {of} for {best}."
