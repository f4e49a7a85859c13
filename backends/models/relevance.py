"""Says which responses and which runs matter most, since a fit cannot give its full care to all."""

from __future__ import annotations

import numpy as np

from sopt.backends import tuning
from sopt.backends.models.dataset import Dataset, Observations

_RECENT = 30  # points whose spread shows how far a limit is from binding
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over 0 to 1.


class Relevance:
    """Judges by the best point so far."""

    def __init__(self, dataset: Dataset) -> None:
        problem, table, self._space = dataset.problem, dataset.table, dataset.space
        whole = np.flatnonzero((table.counts[:, problem.used_responses] > 0).all(axis=1) & dataset.works)
        self._ranked, self._centre = list(problem.used_responses), table.points[-1]
        if not len(whole):
            return
        evaluations = problem.evaluate(table.points[whole], np.nan_to_num(table.means[whole]))
        best = np.lexsort((evaluations.loss, evaluations.violation))[0]
        margins = np.nan_to_num(evaluations.margins).clip(-1e100, 1e100)
        spreads = np.mean(np.abs(margins[-_RECENT:] - margins[best]), axis=0) + 1e-100
        distances = np.minimum(margins[best], margins[-3:].min(axis=0)) / spreads
        near = np.argsort(distances, kind="stable")[: np.sum(distances < tuning.FAR_FROM_BINDING)]
        formulas = [*problem.objectives, *(problem.response_constraints[column] for column in near)]
        self._ranked = list(dict.fromkeys(index for each in formulas for index in problem.graph.responses_in([each])))
        self._centre = table.points[whole[best]]

    def critical(self, members: tuple[int, ...]) -> list[int]:
        """Return the places of a few of these responses: those of the objectives, then of the limits that bind."""
        places = {index: place for place, index in enumerate(members)}
        return [places[index] for index in self._ranked if index in places][: tuning.MAX_OPTIMISED] or [0]

    def rows_to_fit(self, data: Observations) -> Observations:
        """Keep the latest rows, the most replicated, some of all, and those near the best."""
        most = int(np.clip(tuning.ROWS_PER_VARIABLE * self._space.dimension, tuning.FEWEST_ROWS, tuning.MAX_ROWS))
        rows, counts = np.arange(len(data.points)), data.counts[:, 0]
        if len(rows) <= most:
            return data
        near = np.argsort(self._space.squared_distances(data.points, tuple(self._centre.tolist())), kind="stable")
        replicated = np.argsort(-counts, kind="stable")[: min(most // 8, np.sum(counts > np.median(counts)))]
        orders = [rows[-most // 4 :], replicated, np.argsort(rows * _GOLDEN % 1)[: most // 8], near[:most]]
        return data.rows(np.sort(list(dict.fromkeys(np.concatenate(orders).tolist()))[:most]))
