"""The problem graph says what depends on what, and which variables one run can probe together."""

import subprocess
import sys
from itertools import combinations

import networkx as nx

import sopt

MODEL = """
var x[i in 1..6] in 0..9
var idle in 0..9
var z in 0..9
simulator line(x) {
  stochastic
  response pair[i in 1..3] of x[i], x[i + 1]
  response last of x[5], x[6]
}
simulator bench(z) { response y }
let shared = pair[1] + pair[3] * z
minimize cost: shared
subject to late: probability(last > 2) <= 0.1
subject to both: shared + y <= 3
"""


def test_what_depends_on_what():
    problem = sopt.parse(MODEL)._problem
    graph, (late, both) = problem.graph, problem.response_constraints
    labels = [response.label for response in problem.responses]
    assert isinstance(graph, nx.DiGraph) and nx.is_directed_acyclic_graph(graph)
    assert [labels[index] for index in graph.responses_in([both])] == ["pair[1]", "pair[3]", "y"]
    assert [labels[index] for index in graph.responses_in([late])] == ["probability(last > 2)"]
    assert graph.variables_in([late]) == (4, 5)
    assert graph.variables_in(problem.objectives) == (0, 1, 2, 3, 7)
    assert [[user.name for user in graph.users_of(index)] for index in range(4)] == [
        ["cost", "both"],
        [],
        ["cost", "both"],
        ["late"],
    ]
    assert [index for index in range(8) if not graph.is_used(index)] == [6]


def test_groups_of_variables():
    problem = sopt.parse(MODEL)._problem
    assert problem.independent_groups == ((0, 1, 2, 3), (4, 5), (7,))
    assert len(problem.probe_groups) == 2 and sorted(sum(problem.probe_groups, ())) == [0, 1, 2, 3, 4, 5, 7]
    sharing = {pair for response in problem.responses for pair in combinations(response.variables, 2)}
    assert all(sharing.isdisjoint(combinations(group, 2)) for group in problem.probe_groups)


def test_responses_that_share_all_variables_need_no_graph():
    model = "var x[i in 1..2] in 1..9\nsimulator s(x) { response y[i in 1..2] }\nminimize sum(y)"
    shown = "problem.independent_groups, problem.probe_groups, 'networkx' in sys.modules"
    code = f"import sopt, sys; problem = sopt.parse({model!r})._problem; print({shown})"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "((0, 1),) ((0,), (1,)) False"
