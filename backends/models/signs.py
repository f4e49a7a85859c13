"""Tells the beliefs which way the responses tend to go from a design, where the user has said so.

Each stated trend makes one difference probably positive, as Riihimäki and Vehtari (2010) do with derivatives. The
runs may still show exceptions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sopt.backends import tuning
from sopt.backends.data.observed import Observed
from sopt.backends.data.trends import believed_trends, contrasts_at
from sopt.backends.models.beliefs import Beliefs
from sopt.backends.models.probit import propagate
from sopt.compiler.arrays import Floats, Ints

_SWEEPS = 5


def with_trends(view: Observed, beliefs: Beliefs, centre: Ints) -> Beliefs:
    """Return the beliefs with their means shifted to agree with the trends that the runs have not contradicted."""
    if "trends" not in tuning.PARTS or not any(response.trends for response in view.problem.responses):
        return beliefs
    if len(beliefs.dataset) < tuning.RUNS_BEFORE_TRENDS * view.space.dimension:
        return beliefs
    trends, contrasts_of, posteriors = believed_trends(view), contrasts_at(view.space, tuple(centre.tolist())), {}
    for members, posterior in beliefs.posteriors.items():
        sharing: dict[int, list[int]] = {}  # the places of the responses that have the same trends
        for place, index in enumerate(members):
            if trends[index]:
                sharing.setdefault(id(contrasts_of(trends[index])), []).append(place)
        for places in sharing.values():
            anchors, contrasts = contrasts_of(trends[members[places[0]]])
            means = contrasts @ posterior.mean(anchors)
            covariances = contrasts @ posterior.covariances(anchors) @ contrasts.T
            loadings = np.zeros((len(anchors), len(members)))
            for place in places:
                loadings[:, place] = _loadings(means[:, place], covariances[posterior.chosen[place]]) @ contrasts
            posterior = posterior.shifted(anchors, loadings)
        posteriors[members] = posterior
    return replace(beliefs, posteriors=posteriors)


def _loadings(mean: Floats, covariance: Floats) -> Floats:
    """Return the weights of the differences' covariances in the shift of the mean."""
    std, loadings = np.sqrt(np.maximum(covariance.diagonal(), 1e-200)), np.zeros(len(mean))
    kept = (mean > tuning.EXCEPTION * std) & (mean < 5 * std)
    if kept.any():
        correlation = (covariance / np.outer(std, std))[np.ix_(kept, kept)]
        sites = propagate(mean[kept] / std[kept], correlation, tuning.SIGN_SOFTNESS, _SWEEPS)
        loadings[kept] = sites.residuals @ sites.whitener / std[kept]
    return loadings
