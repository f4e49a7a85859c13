"""Turns designs into the numbers that the model of a response sees."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.regressors import Regressors
from sopt.backends.space import Space
from sopt.backends.surrogate.memo import remembering_last
from sopt.compiler.arrays import Designs, Floats, Ints
from sopt.compiler.domains import Catalogue, Domain
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.lookups import Listed
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.tape import Tape


class Points(NamedTuple):
    """Designs as a kernel sees them."""

    designs: Designs
    coordinates: Floats  # from about -1 to 1
    logs: Floats  # the logarithms of the positive inputs, standardised
    terms: Floats  # the regressors, standardised


class Features:
    """The inputs of a response: the variables that it sees as they are, and then the numbers computed from others.

    An input has one column, or several if it is a label or a catalogue's row. `sample` holds designs that span the
    region to be modelled, and sets the scale of every column.
    """

    def __init__(
        self, space: Space, variables: Sequence[int], derived: Sequence[Node], terms: Regressors | None, sample: Designs
    ) -> None:
        self.variables = [index for index in variables if space.sizes[index] > 1]
        self.domains = [space.domains[index] for index in self.variables]
        self._derived, self._terms = _evaluator(derived), terms
        self.widths = np.array([domain.width for domain in self.domains] + [1] * len(derived), np.int64)
        self.owners = np.repeat(np.arange(len(self.widths)), self.widths)
        self.columns = [slice(end - width, end) for end, width in zip(np.cumsum(self.widths), self.widths)]
        self.families = _families(space, self.variables, len(derived))
        logarithms = list(_logarithms(space, self.variables, derived))
        self.log_owners = np.array([owner for owner, _ in logarithms], np.int64)
        self._logs = remembering_last(_evaluator([node for _, node in logarithms]))

        computed = self._derived(sample)
        self._derived_low, high = np.nanmin(computed, axis=0), np.nanmax(computed, axis=0)
        self._derived_span = _or_infinite(high - self._derived_low)
        # With these stretches, each positive column is the logarithm of its value.
        self.log_stretches = np.concatenate(
            [*map(_log_stretches, self.domains), _stretches_between(self._derived_low, high)]
        )
        self._stretches = np.zeros(len(self.owners))
        self.unit_columns = remembering_last(self._unit_columns)
        self.rescale(sample)

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def term_count(self) -> int:
        return len(self._terms or ())

    def with_terms(self, terms: Regressors) -> Features:
        """Return the features of another response with the same inputs. The two share the work on each design."""
        other = copy.copy(self)
        other._terms = terms
        other.rescale(self._sample)
        return other

    def rescale(self, sample: Designs) -> None:
        """Scale the columns to the region that these designs span."""
        self._sample, self._sample_columns = sample, self.unit_columns(sample)
        self.warp_inputs(self._stretches)
        logs = np.nan_to_num(self._logs(sample))
        self._log_centre, self._log_scale = logs.mean(axis=0), _or_infinite(logs.std(axis=0)) * np.sqrt(logs.shape[1])
        self._term_range = self._term_values(sample).std(axis=0)
        self.scale_terms(sample)

    def warp_inputs(self, stretches: Floats) -> None:
        """From now on, pass each column through `stretched`."""
        self._stretches = stretches
        columns = stretched(self._sample_columns, stretches)
        low, high = columns.min(axis=0), columns.max(axis=0)
        self._centre, self._radius = (low + high) / 2, np.where(high > low, (high - low) / 2, 0.5)
        for domain, own in zip(self.domains, self.columns):
            if not domain.ordered:
                levels = stretched(domain.coordinates(np.arange(domain.size)), stretches[own])
                self._centre[own] = levels.mean(axis=0)
                self._radius[own] = np.sqrt(3 * levels.var(axis=0).mean()) or 1.0  # They spread as a range does.

    def scale_terms(self, designs: Designs) -> None:
        """Scale the regressors by their spread among the runs, since a term such as 1/x may be huge in a far corner."""
        values = self._term_values(designs)
        self._term_centre = np.median(values, axis=0) if self._terms else np.zeros(0)
        self._term_scale = _or_infinite(np.maximum(values.std(axis=0), self._term_range / 20))

    def points(self, designs: Designs) -> Points:
        logs = (self._logs(designs) - self._log_centre) / self._log_scale
        logs[np.isnan(logs)] = 0
        coordinates = (stretched(self.unit_columns(designs), self._stretches) - self._centre) / self._radius
        return Points(designs, coordinates, logs, self.terms(designs))

    def terms(self, designs: Designs) -> Floats:
        """Return the regressors, standardised."""
        values = self._term_values(designs)
        return np.asarray((values - self._term_centre) / self._term_scale) if self._terms else values

    def _unit_columns(self, designs: Designs) -> Floats:
        """Return the columns before any warp, each from 0 to 1 over the whole space."""
        own = [domain.coordinates(designs[:, index]) for index, domain in zip(self.variables, self.domains)]
        computed = (self._derived(designs) - self._derived_low) / self._derived_span
        return np.hstack([*own, np.where(np.isfinite(computed), computed, 0.5)])

    def of_levels(self, index: int) -> Floats:
        """Return the coordinates of every level of the variable that is this input."""
        domain, own = self.domains[index], self.columns[index]
        columns = stretched(domain.coordinates(np.arange(domain.size)), self._stretches[own])
        return np.asarray((columns - self._centre[own]) / self._radius[own])

    def _term_values(self, designs: Designs) -> Floats:
        return self._terms(designs) if self._terms else np.zeros((len(designs), 0))


def stretched(columns: Floats, stretches: Floats) -> Floats:
    """Return log(1 + s t) / log(1 + s) for each column t, which widens its low end and keeps 0 and 1 in place.

    A negative stretch s widens the high end in the same way, and 0 changes nothing.
    """
    if not stretches.any():
        return columns
    size = np.maximum(np.abs(stretches), 1e-9)
    from_end = np.where(stretches < 0, 1 - columns, columns)
    warped = np.log1p(np.maximum(size * from_end, -0.9)) / np.log1p(size)
    return np.where(stretches == 0, columns, np.where(stretches < 0, 1 - warped, warped))


def _evaluator(nodes: Sequence[Node]) -> Callable[[Designs], Floats]:
    return Tape(nodes) if nodes else lambda designs: np.zeros((len(designs), 0))


def _or_infinite(scales: Floats) -> Floats:
    """Return scales by which a column that never varies becomes 0."""
    return np.where(scales > 0, scales, np.inf)


def _stretches_between(low: Floats, high: Floats) -> Floats:
    return np.where(low > 0, high / np.where(low > 0, low, 1.0) - 1, 0.0)


def _log_stretches(domain: Domain) -> Floats:
    """Return the stretch that makes each column a logarithm; 0 if it is one already, or is not positive."""
    if domain.ordered:
        levels = np.array([0, domain.size // 2, domain.size - 1])
        values = np.array([[float(domain.value(level))] for level in levels.tolist()])
    elif isinstance(domain, Catalogue) and len(domain.features) == domain.width:
        levels = np.arange(domain.size)
        values = domain.feature_values
    else:
        return np.zeros(domain.width)
    low, high = values.min(axis=0), values.max(axis=0)
    is_linear = np.all(np.abs((values - low) / _or_infinite(high - low) - domain.coordinates(levels)) < 1e-9, axis=0)
    return np.where(is_linear, _stretches_between(low, high), 0.0)


def _families(space: Space, variables: Sequence[int], derived: int) -> Ints:
    """Number the inputs' families. The members of an indexed variable are one family, and so are computed inputs."""
    names = [(space.variables[index].name, space.domains[index].width) for index in variables] + [("", 1)] * derived
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names], np.int64)


def _logarithms(space: Space, variables: Sequence[int], derived: Sequence[Node]) -> Iterator[tuple[int, Node]]:
    """Yield each positive input and its logarithm, in which a power law, engineering's commonest shape, is linear."""
    numbers = list(enumerate(derived, len(variables)))
    make = Factory(first_serial=1 + max(node.serial for node in [*derived, *(v.node for v in space.variables)]))
    for owner, variable in enumerate(space.variables[index] for index in variables):
        domain = variable.domain
        if isinstance(domain, Catalogue) and 0 < len(domain.features) <= domain.width:
            positive = [Listed(column.tolist()) for column in domain.feature_values.T if column.min() > 0]
            numbers += [(owner, make.lookup(column, *variable.node.operands)) for column in positive]
        elif domain.ordered and float(domain.value(0)) > 0:
            numbers.append((owner, variable.node))
    return ((owner, make.apply("log", number)) for owner, number in numbers)
