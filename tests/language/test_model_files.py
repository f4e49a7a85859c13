"""Each `.sopt` file under this folder is a test. What it should come to is in its comments; see README.md."""

import json
import re
from pathlib import Path

import pytest

import sopt
from sopt.backends.space import Space
from sopt.model import load_problem

HERE = Path(__file__).parent

SOLVED = ("objective", "design", "status", "runs")
COMPILED = {
    "variables": lambda problem, space: list(problem.labels),
    "levels": lambda problem, space: {
        v.label: [v.domain.value(level) for level in range(v.domain.size)] for v in problem.variables
    },
    "features": lambda problem, space: {v.label: [c.name for c in v.domain.features] for v in problem.variables},
    "designs": lambda problem, space: space.size,
    "allowed": lambda problem, space: len(space.listed),
    "start": lambda problem, space: problem.values_of(space.start),
    "conflict": lambda problem, space: space.conflict() if space.proved_empty else [],
    "constraints": lambda problem, space: [
        c.name for c in (*problem.explicit_constraints, *problem.response_constraints)
    ],
    "inputs": lambda problem, space: {call.spec.name: call.inputs.at(space.start) for call in problem.simulators},
    "regressors": lambda problem, space: {r.label: [term.text for term in r.regressors] for r in problem.responses},
    "trends": lambda problem, space: {r.label: {t.text: t.sign for t in r.trends} for r in problem.responses},
    "depends": lambda problem, space: {r.label: [problem.labels[v] for v in r.variables] for r in problem.responses},
}


def files(folder):
    return pytest.mark.parametrize("path", sorted((HERE / folder).glob("*.sopt")), ids=lambda path: path.stem)


def comments(path, word):
    """The JSON after each `# word name: `, which may go on in lines that start with `#  `."""
    text = path.read_text(encoding="utf-8").replace("\n#  ", "")
    return {name: json.loads(value) for name, value in re.findall(rf"^# {word} (\w+): (.*)$", text, re.MULTILINE)}


@files("results")
def test_result(path):
    expected, params = comments(path, "expect"), comments(path, "set")
    assert expected, "the file expects nothing"
    problem = load_problem(path, params)
    space = Space(problem.variables, problem.explicit_constraints)
    result = sopt.load(path, params).solve() if expected.keys() & set(SOLVED) else None
    for name, value in expected.items():
        found = getattr(result, name) if name in SOLVED else COMPILED[name](problem, space)
        if name == "objective":
            assert found == pytest.approx(value, rel=1e-12)
        else:
            assert json.dumps(found) == json.dumps(value), name  # as text, so that 2 is not 2.0


@files("errors")
def test_errors(path):
    lines = path.read_text(encoding="utf-8").split("\n")
    expected = [
        (number, note.strip().split(" | "))
        for number, line in enumerate(lines, 1)
        for note in line.split("# error:")[1:]
    ]
    with pytest.raises(sopt.ModelError) as caught:
        sopt.load(path, comments(path, "set"))
    found = caught.value.diagnostics
    assert [diagnostic.line for diagnostic in found] == [number for number, _ in expected], str(caught.value)
    for diagnostic, (number, fragments) in zip(found, expected):
        for fragment in fragments:
            if fragment.startswith("@"):
                assert lines[number - 1][diagnostic.column - 1 :].startswith(fragment[1:]), str(diagnostic)
            else:
                assert fragment in f"{diagnostic.message}\n{diagnostic.hint}", str(diagnostic)
