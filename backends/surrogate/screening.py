"""Finds the few columns that matter in a catalogue that has too many to model each."""

from __future__ import annotations

import numpy as np

from sopt.backends.space import Space
from sopt.backends.surrogate.features import Features
from sopt.backends.surrogate.response_model import ResponseModel
from sopt.compiler.domains import Catalogue
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.lookups import Listed
from sopt.compiler.graph.nodes import Node


def telling_column(features: Features, model: ResponseModel, space: Space) -> Node | None:
    """Return a column whose parabola explains more of what the model misses than the best would by chance."""
    best, found = 0.0, None
    for index, domain in zip(features.variables, features.domains):
        if not isinstance(domain, Catalogue) or len(domain.features) <= domain.width:
            continue
        columns = domain.scaled_features[model.data.designs[:, index].astype(np.int64)] - 0.5
        runs = len(columns)
        line, parabola = np.minimum(model.posterior.explained_by(columns, columns**2), 0.999)
        # Twice the log-likelihood ratio, less what the best of that many useless columns would reach.
        gains = np.maximum(-(runs - 3) * np.log1p(-line) + 2, -(runs - 4) * np.log1p(-parabola))
        gains -= 2 * np.log(len(domain.features)) + 3
        if gains.max() > best:
            (level,) = space.variables[index].node.operands
            values = Listed(domain.scaled_features[:, gains.argmax()].tolist())
            best, found = gains.max(), Factory(first_serial=level.serial + 1).lookup(values, level)
    return found
