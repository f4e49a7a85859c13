"""Works out the domain of a variable from its range, set or table, and the clauses after that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from sopt.compiler import features
from sopt.compiler.continuous import Continuous, continuous_range
from sopt.compiler.domains import Catalogue, Choices, Domain, Range
from sopt.compiler.expansion.context import Context
from sopt.compiler.expansion.indexing import column_named
from sopt.compiler.expansion.values import NamedTable, RowValue, Scope, Value, mismatch
from sopt.compiler.tables import Column, TableError
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span

_MAX_LEVELS = 2**62


class Domains:
    """Makes the domains of a model's variables."""

    def __init__(self, context: Context) -> None:
        self._expander = context.expander
        self._catalogues: dict[tuple[object, ...], Catalogue] = {}  # Equal catalogues are one object.

    def of(self, statement: syntax.Variable, scope: Scope, label: str) -> Domain:
        span = statement.domain.span
        domain = (
            self._continuous(statement, scope)
            if statement.continuous
            else self._expander.value(statement.domain, scope)
        )
        if isinstance(domain, NamedTable):
            domain = self._catalogue(statement, domain, scope, label)
        elif not isinstance(domain, Domain):
            raise mismatch("a range, a set or a table", domain, span)
        elif clause := statement.where or next(iter(statement.using), None):
            hint = "to restrict another variable, write a constraint"
            raise Fault("'where' and 'using' are for a variable over a table", clause.span, hint)
        if not domain.size:
            hint = "" if isinstance(domain, Choices) else "write the smaller end first"
            raise Fault(f"'{label}' has no level: its domain is empty", span, hint)
        if isinstance(domain, Continuous | Range) and math.isinf(1.0 * domain.value(domain.size - 1) - domain.least):
            raise Fault(f"the range of '{label}' is wider than the limit of about 1.8e308", span, "use a larger unit")
        if domain.size > _MAX_LEVELS:
            raise Fault(f"'{label}' has more levels than the limit of 2^62", span, "use a larger step")
        if isinstance(domain, Choices) and domain.ordered:
            domain = Choices(sorted(domain.members))
        return _by_ratios(domain, label, statement.log) if statement.log else domain

    def _continuous(self, statement: syntax.Variable, scope: Scope) -> Value:
        written, expander = statement.domain, self._expander
        if isinstance(written, syntax.Operation) and written.operator == "..":
            if len(written.operands) > 2:
                raise Fault("a continuous range has no step", statement.continuous, "leave out one of the two")
            low, high = (expander.fixed(expander.number(end, scope), end.span, "a range") for end in written.operands)
            return continuous_range(float(low.data), float(high.data))
        domain = expander.value(written, scope)
        if isinstance(domain, Range) and domain.kind == "int" and domain.step == 1:
            return continuous_range(domain.value(0) * 1.0, domain.value(domain.size - 1) * 1.0)
        if not (isinstance(domain, Domain) and domain.continuous):
            hint = "give its two ends, as in: var x in 0..10 continuous"
            raise Fault("only a range without a step can be continuous", statement.continuous, hint)
        return domain

    def _catalogue(self, statement: syntax.Variable, source: NamedTable, scope: Scope, label: str) -> Catalogue:
        rows = tuple(range(len(source.table)))
        if (where := statement.where) is not None:
            self._expander.loops.spend(len(rows) / 2 if scope else 0)
            candidates = (RowValue(source, self._expander.make.constant(row), is_candidate=True) for row in rows)
            passing = (self._expander.passes(where, {**scope, statement.name.text: row}) for row in candidates)
            if not (rows := tuple(compress(rows, passing))):
                raise Fault(f"'{label}' has no level: no row passes 'where'", where.span)
        source.reach(rows)
        columns = [_named_feature(source, name, rows) for name in statement.using]
        key = (source, rows, *columns)
        if key not in self._catalogues:
            kept = np.array(rows)
            numeric = columns or [column for column in source.table.columns if column.kind != "text"]
            varying = [column for column in dict.fromkeys(numeric) if features.varies(column.numbers[kept])]
            usable = [column for column in varying if features.has_few_gaps(column.numbers[kept])]
            sparse = [column.name for column in varying if column not in usable]
            self._catalogues[key] = Catalogue(source.name, source.table, rows, usable, sparse)
        return self._catalogues[key]


def _named_feature(source: NamedTable, name: syntax.Name, rows: Sequence[int]) -> Column:
    column = column_named(source.table, name)
    try:
        source.table.require(column, rows, may_be_empty=features.has_few_gaps(column.numbers[list(rows)]))
    except TableError as error:
        raise Fault(str(error), name.span) from None
    if not features.has_few_gaps(column.numbers[list(rows)]):
        raise Fault(f"'using' needs numbers, but the column '{column.name}' holds text", name.span)
    source.used[column] = None
    return column


def _by_ratios(domain: Domain, label: str, span: Span) -> Domain:
    if not domain.ordered or isinstance(low := domain.value(0), bool):
        raise Fault("'log' is for a range or a set of numbers", span, "leave it out here")
    if float(low) <= 0:
        hint = (
            "start at the least value that matters, such as 1e-6; if 0 means 'none', add a bool variable and use 'when'"
        )
        raise Fault(f"'log' needs a positive lower end, but '{label}' starts at {low}", span, hint)
    return domain.by_ratios()
