"""A simulator's block: its responses, its inputs and the lines that say how it is run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from sopt.compiler.domains import Domain
from sopt.compiler.expansion.declarations import Declarations
from sopt.compiler.expansion.regressors import expand_regressors
from sopt.compiler.expansion.values import Family, NamedTable, Ready, RowValue, Scope, Value
from sopt.compiler.graph.nodes import Node, variables_of
from sopt.compiler.inputs import Input, Inputs, RowInput, leaves
from sopt.compiler.problem import BlackBox, Response
from sopt.compiler.simulator import Key, Output, Program, Simulator
from sopt.dsl import syntax
from sopt.dsl.diagnostics import AlreadyReported, Fault, Span

_FOR_COMMANDS = ("template", "copy", "output")


class _Element(NamedTuple):
    statement: syntax.Response
    key: tuple[Key, ...]
    scope: Scope


class Simulators:
    def __init__(self, declared: Declarations) -> None:
        self._declared, self._expander, self._source = declared, declared.expander, declared.source
        self._elements: list[_Element] = []
        self._responses: dict[int, Response] = {}
        self.boxes: list[BlackBox] = []

    @property
    def responses(self) -> tuple[Response, ...]:
        return tuple(self._responses[index] for index in range(len(self._elements)))

    def response(self, statement: syntax.Response) -> Value:
        """The value of a response's name in expressions."""
        self._declared.check([], statement.loops)

        def entry(key: tuple[Key, ...], scope: Scope) -> Ready:
            self._elements.append(_Element(statement, key, scope))
            return Ready(self._expander.make.response(len(self._elements) - 1))

        return self._declared.indexed(statement.name, statement.loops, entry).get()

    def add(self, statement: syntax.Simulator) -> None:
        name = statement.name
        if not name.text:
            raise AlreadyReported
        if any(box.simulator.name == name.text for box in self.boxes):
            raise Fault(f"there is already a simulator called '{name.text}'", name.span)
        settings = self._settings(statement)
        if not statement.responses:
            raise Fault(f"the simulator '{name.text}' has no response", name.span, "add a line such as: response y")
        values = self._inputs(statement)
        inputs = Inputs({name: self._input(value, statement.name.span) for name, value in values.items()})
        direct, derived = self._seen_through(inputs)
        own = {id(response) for response in statement.responses}
        indices = [index for index, element in enumerate(self._elements) if id(element.statement) in own]
        outputs, everything = [], variables_of(inputs.nodes)
        for index in indices:
            element = self._elements[index]
            with self._source.collecting(element.statement.span):
                output = Output(element.statement.name.text, element.key, self._pattern(element.statement, settings))
                outputs.append(output)
                variables, seen, through = everything, direct, derived
                if element.statement.of:
                    variables = seen = self._depends_on(element, everything)
                    through = ()
                for term in element.statement.regressors:
                    self._declared.check([term.value], (*element.statement.loops, *term.loops))
                regressors = expand_regressors(
                    self._declared, element.statement.regressors, element.scope, list(values.items())
                )
                self._responses[index] = Response(output, len(self.boxes), variables, seen, through, regressors)
        simulator = Simulator(name.text, self._declared.folder, tuple(outputs), **settings)
        self.boxes.append(BlackBox(simulator, inputs, tuple(indices), direct))

    def _inputs(self, statement: syntax.Simulator) -> dict[str, Value]:
        values: dict[str, Value] = {}
        for name, expression in statement.inputs:
            with self._source.collecting(name.span):
                if name.text == "seed":
                    raise Fault("no input may be called 'seed'", hint="a 'stochastic' simulator is given its seed")
                if name.text in values:
                    raise Fault(f"the input '{name.text}' is listed twice")
                self._declared.check([expression])
                value = self._expander.value(expression, {})
                if any(leaf.simulated for leaf in leaves(self._input(value, expression.span))):
                    raise Fault("a simulator's input cannot depend on a response", expression.span)
                values[name.text] = value
        if len(values) < len(statement.inputs):
            raise AlreadyReported
        return values

    def _input(self, value: Value, span: Span) -> Input:
        if isinstance(value, RowValue):
            return RowInput(value.source.table, value.position)
        if isinstance(value, Family):
            return {key: self._input(entry.get(), span) for key, entry in value.entries.items()}
        if isinstance(value, Domain):
            return tuple(member.data for member in self._expander.members(value, span) if isinstance(member, Node))
        return value.table if isinstance(value, NamedTable) else value

    def _seen_through(self, inputs: Inputs) -> tuple[tuple[int, ...], tuple[Node, ...]]:
        """The variables that the simulator sees as they are, and the computed numbers that it sees of the others."""
        whole = {variable.node for variable in self._declared.variables}
        rows = {row.position for tree in inputs.trees.values() for row in _rows(tree)}
        varying = [node for node in inputs.nodes if not node.is_constant]
        direct = variables_of(node for node in varying if node in whole or node in rows or node.kind == "text")
        seen = set(direct)
        return direct, tuple(node for node in varying if not seen.issuperset(variables_of([node])))

    def _depends_on(self, element: _Element, available: tuple[int, ...]) -> tuple[int, ...]:
        found: set[int] = set()
        for term in element.statement.of:
            self._declared.check([term.value], (*element.statement.loops, *term.loops))
            for scope in self._expander.scopes(term.loops, element.scope):
                named = variables_of(leaves(self._input(self._expander.value(term.value, scope), term.value.span)))
                for index in set(named).difference(available):
                    label = self._declared.variables[index].label
                    raise Fault(f"'{label}' is not among this simulator's inputs", term.value.span)
                found.update(named)
        return tuple(sorted(found))

    def _pattern(self, statement: syntax.Response, settings: dict[str, Any]) -> str | None:
        if statement.match is None:
            return None
        pattern, span = str(statement.match.value), statement.match.span
        if "function" in settings:
            raise Fault("'match' reads the output of a 'command', not of a function", span)
        try:
            groups = re.compile(pattern).groups
        except (re.error, OverflowError) as error:
            raise Fault(f"this is not a regular expression: {error}", span) from None
        if not groups:
            raise Fault("the pattern needs a group in parentheses around the value", span, r'as in "gain\s*=\s*(\S+)"')
        return pattern

    def _settings(self, statement: syntax.Simulator) -> dict[str, Any]:
        """The keywords for `Simulator`."""
        given: dict[str, list[Any]] = {}
        keywords = {setting.keyword for setting in statement.settings}
        for setting in statement.settings:
            with self._source.collecting(setting.span):
                keyword = setting.keyword
                if keyword in given and keyword not in ("template", "copy"):
                    raise Fault(f"'{keyword}' is given twice")
                if keyword == "command" and "python" in keywords:
                    raise Fault("a simulator has either 'python' or 'command', not both")
                if keyword in _FOR_COMMANDS and "command" not in keywords:
                    raise Fault(f"'{keyword}' needs a 'command'")
                values = [self._setting_value(keyword, node) for node in setting.values]
                if keyword == "template":
                    values = [
                        (values[0], values[1] if len(values) > 1 else PurePosixPath(values[0].replace("\\", "/")).name)
                    ]
                given.setdefault(keyword, []).extend(values)
        settings: dict[str, Any] = {name: given[name][0] for name in ("timeout", "retries") if name in given}
        if "python" in given:
            settings["function"] = given["python"][0]
        if "command" in given:
            templates, copies = tuple(given.get("template", ())), tuple(given.get("copy", ()))
            settings["program"] = Program(given["command"][0], templates, copies, *given.get("output", ()))
        return settings | {"stochastic": "stochastic" in given}

    def _setting_value(self, keyword: str, node: syntax.Expression) -> Any:
        self._declared.check([node])
        value = self._expander.constant(node, {}, f"'{keyword}'")
        if keyword == "timeout":
            fits, wanted = type(value) in (int, float) and value > 0, "a number of seconds, more than 0"
        elif keyword == "retries":
            fits, wanted = type(value) is int and value >= 0, "a whole number, 0 or more"
        elif keyword == "python":
            fits = isinstance(value, str) and bool(re.fullmatch(r".+:[^\W\d][\w.]*", value))
            wanted = '"file.py:function" or "package.module:function"'
        else:
            fits, wanted = isinstance(value, str) and bool(value.strip()), "a text in quotes"
        if not fits:
            raise Fault(f"'{keyword}' takes {wanted}", node.span)
        return value


def _rows(tree: Input) -> Iterator[RowInput]:
    if isinstance(tree, RowInput):
        yield tree
    elif isinstance(tree, dict):
        for branch in tree.values():
            yield from _rows(branch)
