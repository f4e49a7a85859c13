"""Gives the ranking that suits a problem, and keeps it until the runs change."""

from __future__ import annotations

from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.selection.front_ranking import FrontRanking
from sopt.runtime.selection.ranking import Ranking


def ranking_of(store: ObservationStore) -> Ranking:
    """Return the ranking of the store's designs. Runs that are held out take no part in it."""
    return store.derived(_ranking, len(store.outcomes), store.run_count - len(store.held_out))


def _ranking(store: ObservationStore) -> Ranking:
    return FrontRanking(store) if len(store.problem.objectives) > 1 else Ranking(store)
