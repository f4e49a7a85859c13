"""What a model must have as a whole: variables, one objective, and constraints with names of their own."""

from __future__ import annotations

from collections.abc import Sequence

from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Source, Span

_OTHER_STATEMENTS = {"param", "set", "table", "let", "var", "simulator", "subject"}


def check_outline(statements: Sequence[syntax.Statement], source: Source, has_variables: bool) -> None:
    objectives = [statement for statement in statements if isinstance(statement, syntax.Objective)]
    for extra in objectives[1:]:
        hint = "make one of them a constraint, or add them up with weights"
        source.report(Fault("a model has exactly one objective, and this is a second", extra.span, hint))

    names: set[str] = set()
    for statement in statements:
        if isinstance(statement, syntax.Constraint) and (name := statement.name):
            if name.text in names:
                source.report(Fault(f"there is already a constraint called '{name.text}'", name.span))
            names.add(name.text)

    end = Span(statements[-1].span.end, statements[-1].span.end) if statements else Span(0, 0)
    unreadable = {statement.keyword for statement in statements if isinstance(statement, syntax.Unreadable)}
    if not objectives and unreadable <= _OTHER_STATEMENTS:
        source.report(Fault("the model has no objective", end, "add a line that starts with 'minimize' or 'maximize'"))
    if not has_variables and not source.has_faults:
        source.report(Fault("the model has no variable", end, "add a line such as: var x in 0..10"))
