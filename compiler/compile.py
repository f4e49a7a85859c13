"""From a model's text to its `Problem`: declare the names, expand the statements, assemble the parts."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sopt.compiler.domains import Catalogue
from sopt.compiler.expansion.declarations import Declarations
from sopt.compiler.expansion.indexing import as_scalar
from sopt.compiler.expansion.simulators import Simulators
from sopt.compiler.expansion.values import Family, Lazy, Value
from sopt.compiler.graph.conditions import conjuncts, guard_of, margin_of, scale_of
from sopt.compiler.graph.nodes import Node
from sopt.compiler.problem import Constraint, Objective, Problem
from sopt.compiler.simulator import label_of
from sopt.dsl import syntax
from sopt.dsl.diagnostics import AlreadyReported, Fault, LimitFault, Source, Span
from sopt.dsl.errors import Error, choices
from sopt.dsl.parser import parse

_STACK_FRAMES = 6000  # enough for the deepest nesting, within definitions that use each other


def compile_model(
    text: str,
    name: str = "<model>",
    folder: Path | None = None,
    params: Mapping[str, Any] | None = None,
    tables: Mapping[str, object] | None = None,
) -> Problem:
    """Raises a `ModelError` with every fault that one pass can find."""
    source = Source(text, name)
    statements = parse(source)
    declared = Declarations(source, (folder or Path()).absolute(), params or {}, tables or {})
    with _deep_stack(source):
        problem = _Compilation(statements, declared).problem()
    for given, known, what in ((params, problem.parameters, "parameter"), (tables, problem.tables, "table")):
        for unknown in sorted(set(given or ()) - set(known)):
            raise Error(f"{name} has no {what} '{unknown}'; {choices(str(unknown), known)}")
    return problem


@contextmanager
def _deep_stack(source: Source) -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _STACK_FRAMES))
    try:
        yield
    except RecursionError:
        source.report(LimitFault("the nesting of definitions passes the limit: declare each before it is used"))
    finally:
        sys.setrecursionlimit(before)


class _Compilation:
    def __init__(self, statements: Sequence[syntax.Statement], declared: Declarations) -> None:
        self._statements, self._declared = statements, declared
        self._source, self._expander = declared.source, declared.expander
        self._simulators = Simulators(declared)
        self._declarations: dict[str, syntax.Name] = {}
        self._conditions: list[tuple[str, str, Node]] = []

    def problem(self) -> Problem:
        self._declare_names()
        for name in self._declarations.values():
            self._expand_fully(self._expander.names[name.text].get, name.span)
        objective = None
        for statement in self._statements:
            with self._source.collecting(statement.span):
                if isinstance(statement, syntax.Simulator):
                    self._simulators.add(statement)
                elif isinstance(statement, syntax.Objective):
                    objective = self._objective(statement)
                elif isinstance(statement, syntax.Constraint):
                    self._constraint(statement)
        self._check_whole()
        self._source.raise_any()
        assert objective
        return self._assemble(objective)

    def _declare_names(self) -> None:
        declared = self._declared
        for statement in self._statements:
            parts = statement.responses if isinstance(statement, syntax.Simulator) else [statement]
            for part in parts:
                match part:
                    case syntax.Definition():
                        self._declare(part.name, partial(declared.definition, part))
                    case syntax.Table():
                        self._declare(part.name, partial(declared.table, part))
                    case syntax.Variable():
                        self._declare(part.name, partial(declared.variable, part))
                    case syntax.Response():
                        self._declare(part.name, partial(self._simulators.response, part))
                    case syntax.Unreadable() if part.name and part.name.text not in self._declarations:
                        self._expander.names[part.name.text] = Lazy("", part.span, self._source, _unreadable)

    def _declare(self, name: syntax.Name, compute: Callable[[], Value]) -> None:
        if name.text in self._declarations:
            line = self._source.line_of(self._declarations[name.text].span.start)
            self._source.report(Fault(f"'{name.text}' is already declared, on line {line}", name.span))
        else:
            self._declarations[name.text] = name
            self._expander.names[name.text] = Lazy(name.text, name.span, self._source, compute)

    def _expand_fully(self, get: Callable[[], Value], span: Span) -> None:
        """Unused definitions are checked too."""
        with self._source.collecting(span):
            value = get()
            if isinstance(value, Family):
                list(value.elements())

    def _objective(self, statement: syntax.Objective) -> Objective:
        self._declared.check([statement.value])
        name = statement.name.text if statement.name else "objective"
        node = self._expander.number(statement.value, {})
        return Objective(name, self._source.quote(statement.value.span), node, -1 if statement.maximize else 1)

    def _constraint(self, statement: syntax.Constraint) -> None:
        condition, loops = statement.condition
        self._declared.check([condition], loops)
        text = self._source.quote(condition.span)
        name = statement.name.text if statement.name else text
        for scope in self._expander.scopes(loops, {}):
            key = tuple(as_scalar(self._expander.make, scope[loop.name.text]).data for loop in loops)
            label = label_of(name if statement.name or not key else f"({name})", key)
            self._conditions.append((label, text, self._expander.condition(condition, scope)))

    def _check_whole(self) -> None:
        source, statements = self._source, self._statements
        objectives = [statement for statement in statements if isinstance(statement, syntax.Objective)]
        for extra in objectives[1:]:
            hint = "make one of them a constraint, or add them up with weights"
            source.report(Fault("a model has exactly one objective, and this is a second", extra.span, hint))
        names: set[str] = set()
        for name in (statement.name for statement in statements if isinstance(statement, syntax.Constraint)):
            if name and name.text in names:
                source.report(Fault(f"there is already a constraint called '{name.text}'", name.span))
            names.add(name.text if name else "")
        unreadable = [statement.keyword for statement in statements if isinstance(statement, syntax.Unreadable)]
        if set(unreadable) <= {"param", "set", "table", "let", "var", "subject"}:
            last = statements[-1].span if statements else Span(0, 0)
            end = Span(last.end, last.end)
            if not objectives:
                source.report(
                    Fault("the model has no objective", end, "add a line that starts with 'minimize' or 'maximize'")
                )
            elif "var" not in unreadable and not any(
                isinstance(statement, syntax.Variable) for statement in statements
            ):
                source.report(Fault("the model has no variable", end, "add a line such as: var x in 0..10"))

    def _assemble(self, objective: Objective) -> Problem:
        declared, make = self._declared, self._expander.make
        make.room = math.inf  # margins and guards are ours, and do not count against the user's limit
        constraints = [
            Constraint(name, text, part, margin_of(part, make), scale_of(part))
            for name, text, condition in self._conditions
            for part in conjuncts(condition)
        ]
        needed = [(objective.name, objective.node), *((c.name, c.holds) for c in constraints if c.holds.simulated)]
        for box in self._simulators.boxes:
            needed += [(f"the input of {box.simulator.name}", node) for node in box.inputs.nodes]
        guards = {part: name for name, node in needed for part in conjuncts(guard_of(node, make))}
        constraints += [
            Constraint(f"{name} must be defined", "", guard, margin_of(guard, make), implied=True)
            for guard, name in guards.items()
            if not guard.is_constant
        ]
        return Problem(
            self._source.name,
            self._source.text,
            declared.parameters,
            {name: named.table for name, named in declared.tables.items()},
            {named.table: tuple(named.used) for named in declared.tables.values()},
            tuple(declared.variables),
            tuple(self._simulators.boxes),
            self._simulators.responses,
            objective,
            tuple(constraint for constraint in constraints if not constraint.holds.simulated),
            tuple(constraint for constraint in constraints if constraint.holds.simulated),
            tuple(self._doubtful_cells()),
        )

    def _doubtful_cells(self) -> Iterator[str]:
        """Faulty cells that no formula reads still reach the simulators, and cost a catalogue a feature."""
        for named in self._declared.tables.values():
            domains = {variable.domain for variable in self._declared.variables}
            kept = {row for d in domains if isinstance(d, Catalogue) and d.table is named.table for row in d.rows}
            for column in named.table.columns:
                faults = [message for row, message in column.faults.items() if row in kept or not kept]
                if faults and column not in named.used:
                    yield f"{faults[0]} (no formula uses this column; a simulator gets such a cell as text)"


def _unreadable() -> Value:
    raise AlreadyReported
