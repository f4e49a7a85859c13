"""Uses and checks what a model says with `rises with` and `falls with`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from sopt.backends.data.observed import Data, Observed
from sopt.backends.data.penalties import without_penalties
from sopt.backends.space import Space
from sopt.backends.space.families import height_of, level_at_height
from sopt.compiler.arrays import Design, Designs, Floats
from sopt.compiler.declarations import Trend
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.tape import Tape

_VERBS = {1: "rises", -1: "falls"}
_CLEARLY = 4.0  # standard errors by which the runs must show the opposite trend
_STEP = 0.1  # of a range: the signs are imposed on differences over so long a step


def contradicted_trends(view: Observed) -> dict[int, list[Trend]]:
    """Return, by response, the trends whose opposite the runs show overall.

    A response and its ranks are regressed on one sum for each family of variables. A family of responses is judged as
    one, by its median member.
    """
    problem, space = view.problem, view.space
    scores: dict[tuple[str, str], list[float]] = defaultdict(list)
    stated = [index for index, response in enumerate(problem.responses) if response.trends]
    last: tuple[Designs, object, tuple[list[str], Floats]] | None = None
    for index in stated:
        response, data = problem.responses[index], without_penalties(view.data(index))
        key = response.variables, _terms(response.trends)
        if last is None or last[1] != key or not np.array_equal(last[0], data.designs):
            last = data.designs, key, _family_sums(space, response.variables, response.trends, data)
        names, sums = last[2]
        for name, score in zip(names, _t_statistics(sums, data.means)):
            scores[response.output.name, name].append(score)
    wrong = {key for key, each in scores.items() if np.median(each) < -_CLEARLY}
    found = {
        index: [
            trend
            for trend in problem.responses[index].trends
            if (problem.responses[index].output.name, space.variables[trend.variable].name) in wrong
        ]
        for index in (stated if wrong else ())
    }
    return {index: trends for index, trends in found.items() if trends}


def trend_warnings(view: Observed) -> list[str]:
    """Return a warning for each family of responses and of variables whose stated trend the runs contradict."""
    problem = view.problem
    wrong = {
        (problem.responses[index].output.name, problem.variables[trend.variable].name, trend.sign)
        for index, trends in contradicted_trends(view).items()
        for trend in trends
    }
    return [
        f"the model says that {response} {_VERBS[sign]} with {variable}, but in the runs it {_VERBS[-sign]} with it "
        "overall. The hint was set aside; correct it or remove it"
        for response, variable, sign in sorted(wrong)
    ]


def believed_trends(view: Observed) -> dict[int, list[Trend]]:
    """Return, by response, the stated trends that the runs have not contradicted."""
    wrong = contradicted_trends(view)
    return {
        index: [trend for trend in response.trends if trend not in wrong.get(index, ())]
        for index, response in enumerate(view.problem.responses)
    }


def contrasts_at(space: Space, centre: Design) -> Callable[[Sequence[Trend]], tuple[Designs, Floats]]:
    """Return a function from trends to designs around the centre, and the differences that should be positive."""

    @cache
    def contrasts(terms: tuple[tuple[Node, int, int], ...]) -> tuple[Designs, Floats]:
        designs = np.tile(centre, (2 * len(terms), 1))
        for row, (_, variable, _) in enumerate(terms):
            domain = space.domains[variable]
            step, (height,) = max(_STEP, 1 / max(1, domain.size - 1)), height_of(domain, np.array([centre[variable]]))
            designs[2 * row : 2 * row + 2, variable] = level_at_height(domain, height + np.array([-step, step]))
        rows, values = np.arange(len(terms)), _tape(tuple(node for node, _, _ in terms))(designs)
        signs = np.nan_to_num(np.sign(values[2 * rows + 1, rows] - values[2 * rows, rows])) * [t[2] for t in terms]
        return designs, np.kron(np.diag(signs), [-1.0, 1.0])[signs != 0]

    return lambda trends: contrasts(_terms(trends))


def _terms(trends: Sequence[Trend]) -> tuple[tuple[Node, int, int], ...]:
    return tuple((trend.node, trend.variable, trend.sign) for trend in trends)


@lru_cache(maxsize=64)
def _tape(nodes: tuple[Node, ...]) -> Tape:
    return Tape(nodes)


def _family_sums(
    space: Space, variables: Sequence[int], trends: Sequence[Trend], data: Data
) -> tuple[list[str], Floats]:
    """Return the names of the families with a trend, and a column for each. Columns for the other families follow."""
    designs = np.clip(np.rint(data.designs), 0, np.array(space.sizes) - 1).astype(np.int64)
    values = np.nan_to_num(_tape(tuple(trend.node for trend in trends))(designs))
    stated: dict[str, Floats] = defaultdict(lambda: np.zeros(len(designs)))
    others: dict[str, Floats] = defaultdict(lambda: np.zeros(len(designs)))
    for trend, column in zip(trends, values.T):
        stated[space.variables[trend.variable].name] += trend.sign * column / (np.abs(column).max(initial=0) or 1.0)
    for index in set(variables) - {trend.variable for trend in trends}:
        others[space.variables[index].name] += height_of(space.domains[index], designs[:, index])
    return list(stated), np.column_stack([*stated.values(), *others.values()])


def _t_statistics(columns: Floats, values: Floats) -> Floats:
    """Return the t statistic of each column; 0 where the runs are too few, or where values and ranks disagree."""
    if len(values) < columns.shape[1] + 6 or not np.ptp(values):
        return np.zeros(columns.shape[1])
    targets = np.column_stack([values, np.unique(values, return_inverse=True)[1]])
    columns, targets = columns - columns.mean(axis=0), (targets - targets.mean(axis=0)) / targets.std(axis=0)
    inverse = np.linalg.inv(columns.T @ columns + 1e-9 * np.eye(columns.shape[1]))
    slopes = inverse @ columns.T @ targets
    variances = np.sum((targets - columns @ slopes) ** 2, axis=0) / (len(values) - columns.shape[1] - 1) + 1e-3
    by_value, by_rank = (slopes / np.sqrt(np.outer(inverse.diagonal(), variances))).T
    # A few extreme runs can carry the values, so the ranks must show at least half of the evidence.
    sizes = np.minimum(np.maximum(np.abs(by_value), np.abs(by_rank)), 2 * np.abs(by_rank))
    return np.asarray(np.sign(by_rank) * sizes * (by_value * by_rank > 0))
