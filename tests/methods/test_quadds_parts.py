"""The underestimators, the relaxation and the splits, each against a known answer."""

import numpy as np
import pytest
from scipy.optimize import nnls

import sopt
from sopt.backends.data.outcome import Outcome
from sopt.backends.methods.quadds.node_model import Embedding, NodeModel
from sopt.backends.methods.quadds.quadratics import Quadratic, Underestimator, linear_combination
from sopt.backends.methods.quadds.relaxation import Relaxation
from sopt.backends.methods.quadds.spanning import SpanningTree
from sopt.backends.methods.quadds.tree import Node, Tree, rows_in
from sopt.backends.space import Space
from sopt.runtime.observations.seeds import Seeds
from sopt.runtime.observations.store import ObservationStore

#   1               4
#    \             /
#     3-----------5         As in the paper's figure 2, the relaxed solution * lies beside the edge 3-5.
#    /        *    \
#   2               6
DRAWN = np.array([[0, 2], [0, -2], [1, 0], [6, 2], [5, 0], [6, -2]], float)
ALL = np.arange(6)


def sides(tree, edge, rows):
    below = tree.below(edge, rows)
    return sorted([sorted(rows[below] + 1), sorted(rows[~below] + 1)])


def test_the_split_crosses_the_edge_nearest_to_the_relaxed_solution():
    tree, weights = SpanningTree(DRAWN), np.array([0, 0.1, 0.3, 0, 0.3, 0.3])
    assert weights @ DRAWN == pytest.approx([3.6, -0.8])
    assert sides(tree, tree.nearest_edge(ALL, weights), ALL) == [[1, 2, 3], [4, 5, 6]]
    assert sides(tree, tree.nearest_edge(ALL, np.array([0, 0, 0.1, 0.7, 0.2, 0])), ALL) == [[1, 2, 3, 5, 6], [4]]
    right = np.array([3, 4, 5])
    assert sides(tree, tree.nearest_edge(right, np.array([0.1, 0.3, 0.6])), right) == [[4, 5], [6]]


def test_the_balanced_split_halves_the_weight():
    tree, weights = SpanningTree(DRAWN), np.array([0.45, 0.1, 0.1, 0.05, 0.1, 0.2])
    assert sides(tree, tree.balanced_edge(ALL, weights), ALL) == [[1], [2, 3, 4, 5, 6]]
    assert sides(tree, tree.nearest_edge(ALL, weights), ALL) == [[1, 2, 3], [4, 5, 6]]


def test_a_long_table_is_cut_between_its_clusters_though_rows_repeat():
    points = np.random.default_rng(0).random((600, 2))
    points = np.concatenate([points, points[:100], points + np.array([5, 0])])
    tree, rows = SpanningTree(points), np.arange(1300)
    assert sorted(map(len, sides(tree, tree.nearest_edge(rows, np.full(1300, 1 / 1300)), rows))) == [600, 700]


@pytest.mark.parametrize(("full", "width"), [(False, 4), (True, 4), (True, 18)])
@pytest.mark.parametrize("unit", [1e-18, 1e12])
def test_the_underestimator_is_convex_lies_below_every_sample_and_touches_the_best(full, width, unit):
    points = np.random.default_rng(1).random((60, width))
    values = np.sum(np.sin(5 * points) + 8 * (points - 0.4) ** 2, axis=1) + points[:, 0] * points[:, 1]
    best = int(values.argmin())
    fitted = Underestimator(full)(points, unit * values, best)
    below = fitted(points) / unit
    assert np.all(below <= values + 1e-5)
    assert below[best] == pytest.approx(values[best], abs=1e-12)
    assert np.mean(values - below) < 0.7 * np.mean(values - values[best])  # far closer than a constant
    assert np.all(fitted((points[:30] + points[30:]) / 2) / unit <= (below[:30] + below[30:]) / 2 + 1e-9)


def test_only_the_full_underestimator_recovers_a_turned_bowl():
    points, others = np.random.default_rng(2).random((2, 30, 3))

    def bowl(z):
        return (z.sum(axis=1) - 1) ** 2 + (z[:, 0] - z[:, 2]) ** 2 + z[:, 1] ** 2

    errors = [
        np.abs(Underestimator(full)(points, bowl(points), bowl(points).argmin())(others) - bowl(others)).max()
        for full in (False, True)
    ]
    assert errors[0] > 0.1 > 1e-4 > errors[1]


def test_an_underestimator_stays_below_when_its_anchor_is_not_the_least():
    points = np.linspace(0, 1, 9)[:, None]
    values = np.cos(7 * points[:, 0])
    assert np.all(Underestimator(False)(points, values, 7)(points) <= values + 1e-12)


def test_the_linear_combination_is_the_penalised_sum_of_the_values():
    rng = np.random.default_rng(3)
    points, values, others = rng.random((12, 2)), rng.random(12), rng.random((5, 2))
    caution, rows = 0.3 * values.std(), np.vstack([np.ones(12), points.T])
    system = np.block([[2 * caution * np.eye(12), rows.T], [rows, np.zeros((3, 3))]])
    shares = np.array([np.linalg.solve(system, [*-values, 1, *point])[:12] for point in others])
    wanted = shares @ values + caution * np.sum(shares**2, axis=1)
    assert np.ptp(linear_combination(points, values, 0)(others) - wanted) < 1e-3


def space_of(text, **tables):
    problem = sopt.parse(f"{text}\nsimulator s(x) {{\nresponse y\n}}\nminimize y", tables=tables)._problem
    return problem, Space(problem.variables, problem.explicit_constraints)


def test_the_relaxation_finds_the_minimum_over_the_hull_of_many_rows():
    angles = np.random.default_rng(4).uniform(0, 2 * np.pi, 700)
    ring = [{"name": f"r{k}", "a": np.cos(angle), "b": np.sin(angle)} for k, angle in enumerate(angles)]
    problem, space = space_of("table ring { name }\nvar x in ring", ring=ring)
    embedding, goal = Embedding(space.domains, 64), np.array([1.2, 1.1])
    points = embedding.of(0, np.arange(700))
    bowl = Quadratic(goal, 0.0, np.zeros(2), np.ones(2))
    sample = Outcome((0,), 0.0, (0.0,), np.zeros(1), 1)
    model = NodeModel(ObservationStore(problem, space, Seeds(0), print), embedding, [sample], lambda *_: bowl)
    for rows in (np.arange(700), np.flatnonzero(points[:, 0] < 0.4)):
        relaxed = Relaxation(space, embedding)(Node((rows,)), model)
        _, distance = nnls(np.vstack([points[rows].T, np.full(len(rows), 1e4)]), [*goal, 1e4])
        assert relaxed.bound[1] == pytest.approx(distance**2, abs=1e-4)
        assert bowl(relaxed.weights[0] @ points[rows]) == pytest.approx(distance**2, abs=1e-4)


def test_the_largest_domain_is_split_and_a_huge_range_is_not_listed():
    _, space = space_of("var z in 0..5\nvar x in 0..10^12")
    tree = Tree(space.domains, balanced=False)
    weights = [np.eye(len(rows_in(part)))[[2, 3]].mean(axis=0) for part in tree.root.levels]
    low, high = tree.split(tree.root, weights)
    assert low.levels[0] == high.levels[0] == range(6)
    assert (low.levels[1].start, low.levels[1].stop, high.levels[1].stop) == (0, high.levels[1].start, 10**12 + 1)
    assert low.levels[1].stop == pytest.approx(weights[1] @ rows_in(tree.root.levels[1]))


def test_the_record_list_takes_the_best_leaf_of_each_depth():
    tree = Tree(space_of("var x in 0..5")[1].domains, balanced=False)
    for depth, bound in [(1, (0, 5)), (1, (0, 3)), (2, (1, 0)), (2, (0, 9))]:
        tree.add(Node(tree.root.levels, depth, bound))
    assert [leaf.bound for leaf in tree.records()][1:] == [(0, 3), (0, 9), (0, 5), (1, 0)]


def test_explicit_constraints_prune_nodes():
    _, space = space_of("var x in 0..9\nvar z in 0..9\nsubject to x^2 + z == 30")
    nodes = [Node((part, range(10))) for part in (range(5), range(5, 6), range(6, 10))]
    assert [node.breaks(space.rows[0]) for node in nodes] == [True, False, True]
