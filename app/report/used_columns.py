"""A report is sent on, so it shows only those columns of a table that the model uses."""

from __future__ import annotations

import csv
import io
import textwrap

from sopt.compiler.inputs import Input, RowInput
from sopt.compiler.problem import Problem
from sopt.compiler.tables import Column, Table
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Source
from sopt.dsl.parser import parse


def used_columns(problem: Problem, table: Table) -> list[Column]:
    """Return the key and the columns that the model names. A simulator that gets whole rows may use any column."""
    is_passed = any(_holds(tree, table) for each in problem.simulators for tree in each.inputs.trees.values())
    return [column for column in table.columns if is_passed or column in (table.key, *problem.used_columns[table])]


def _holds(tree: Input, table: Table) -> bool:
    if isinstance(tree, dict):
        return any(_holds(branch, table) for branch in tree.values())
    return (tree.table if isinstance(tree, RowInput) else tree) is table


def text_without_unused_columns(problem: Problem) -> str:
    text = problem.text
    for statement in reversed(parse(Source(text, problem.name))) if problem.tables else ():
        if isinstance(statement, syntax.Table) and statement.rows:
            table = problem.tables[statement.name.text]
            if len(columns := used_columns(problem, table)) < len(table.columns):
                rows = io.StringIO()
                csv.writer(rows, lineterminator="\n").writerows(zip(*([each.name, *each.texts] for each in columns)))
                shown = textwrap.indent(
                    f"# The columns that the model does not use are left out.\n{rows.getvalue()}", "  "
                )
                start, end = text.index("{", statement.name.span.end), text.index("}", statement.rows[-1].end)
                text = f"{text[:start]}{{\n{shown}{text[end:]}"
    return text
