"""What the runs reveal about the simulator: penalty values, and simple causes of failure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sopt.backends.data.failure_patterns import FailurePattern, failure_patterns
from sopt.backends.data.front import Front
from sopt.backends.data.penalties import designs_in, penalties_of
from sopt.compiler.arrays import Design
from sopt.runtime.solution import Solution
from sopt.text.wording import counted, first_few, show, show_design

_SIGNIFICANCE = 0.02  # of a pattern that is named


def search_notes(solution: Solution, answer: Design | None) -> list[str]:
    """Return a sentence on penalty values, if there are any, and one on each pattern of failure."""
    works = np.array([outcome.usable for outcome in solution.outcomes.values()], bool)
    patterns = failure_patterns(solution.space, solution.space.stacked(list(solution.outcomes)), works, _SIGNIFICANCE)
    return [*_penalties(solution, answer), *(_pattern(solution, pattern) for pattern in patterns)]


def _penalties(solution: Solution, answer: Design | None) -> Iterator[str]:
    if not (penalties := penalties_of(solution)):
        return
    names = first_few((solution.problem.responses[index].label for index in penalties), 3)
    values = first_few(map(show, np.unique(np.concatenate([rows.means for rows in penalties.values()]))), 2)
    designs = max(len(rows.means) for rows in penalties.values())
    yield (
        f"At {counted(designs, 'design')}, {names} was {values}, which looks like a penalty and not like a result. "
        "The models left these runs out. If such a design cannot work, let the simulator raise sopt.Infeasible."
    )
    if answer in (hidden := designs_in(penalties)):
        best = Front(solution.problem, (each for each in solution.outcomes.values() if each.design not in hidden)).best
        other = f" The best design without one is {show_design(solution.problem, best.design)}." if best else ""
        yield f"This answer rests on such a value, so check it before you use it.{other}"


def _pattern(solution: Solution, pattern: FailurePattern) -> str:
    domain = solution.space.domains[pattern.variable]
    subject = f"any member of {pattern.name}" if len(pattern.variables) > 1 else pattern.name
    value = show(domain.value(pattern.level))
    at_end = domain.ordered and pattern.level == (0 if pattern.side < 0 else domain.size - 1)
    beyond = ("or less", "or more") if domain.ordered else ("or a smaller row", "or a larger row")
    extent = "" if at_end or not pattern.side else " " + beyond[pattern.side > 0]
    return (
        f"No design gave a result when {subject} was {value}{extent} ({counted(pattern.runs, 'design')}). "
        "If none can, leave these levels out of the model."
    )
