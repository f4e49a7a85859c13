"""The Kriging model and the Latin hypercube."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

import sopt
from sopt.backends.data.observed import Data
from sopt.backends.methods.gam.inputs import Inputs
from sopt.backends.methods.gam.kriging import Kriging
from sopt.backends.methods.gam.likelihood import Likelihood, Prior
from sopt.backends.methods.gam.scales import Scale
from sopt.backends.space import Space
from sopt.backends.space.hypercube import latin_hypercube

MIXED = (
    "table t {\nname, a, b\np, 1, 5\nq, 2, 3\nr, 4, 4\ns, 9, 1\n}\n"
    'var part in t\nvar x in 0..30\nvar z in 0..30\nvar rule in {"u", "v", "w"}'
)


def space_of(text):
    problem = sopt.parse(f"{text}\nminimize 0")._problem
    return Space(problem.variables, problem.explicit_constraints)


def exact(designs, values):
    count = len(values)
    return Data(designs, np.array(values, float), np.ones(count), np.zeros(count), np.full(count, np.nan))


def fitted(space, designs, values, stochastic=False):
    model = Kriging(Inputs(space, range(len(space.sizes)), []), stochastic)
    model.fit(exact(designs, values))
    return model


def test_two_runs_give_the_closed_form():
    likelihood = Likelihood(
        np.array([[0, 4.0, 4.0, 0]]), exact(np.array([[0], [10]]), [1, 5]), Scale(), Prior(1, False)
    )
    mean, weights = likelihood.predictor(np.log([2.0, 0.7, 1e-30, 1e-30]))
    assert mean == pytest.approx(3) and weights == pytest.approx(np.array([-2, 2]) / (1 - np.exp(-4 * 0.7)))


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    points, counts, prior = rng.random((3, 15)), rng.integers(1, 4, 15), Prior(3, stochastic=True)
    data = Data(points.T, rng.normal(size=15), counts, rng.random(15) * (counts - 1), np.full(15, np.nan))
    likelihood = Likelihood(((points[:, None] - points[:, :, None]) ** 2).reshape(3, -1), data, Scale(), prior)
    parameters = np.r_[prior.centre[:-2], -4, -3] + rng.normal(0, 0.5, 6)
    differences = approx_fprime(parameters, lambda at: likelihood.misfit(at)[0], 1e-7)
    assert likelihood.misfit(parameters)[1] == pytest.approx(differences, rel=1e-4, abs=1e-4)


def test_a_whole_grid_is_predicted_as_its_designs_are():
    space = space_of(MIXED)
    designs = space.sample(30, np.random.default_rng(0))
    model = fitted(space, designs, np.sin(designs @ [0.5, 0.1, 0.05, 1]))
    assert model.predict(space.listed)[::97] == pytest.approx(model.predict(space.listed[::97]), abs=1e-8)


def test_runs_that_nearly_coincide_neither_crash_nor_flatten_the_fit():
    space = space_of("var x in 0..200000")
    designs = np.r_[0:200_001:25_000, 70_000:70_040][:, None]
    between = np.arange(5_000, 200_000, 10_000)[:, None]
    model = fitted(space, designs, np.sin(designs[:, 0] / 40_000))
    assert model.predict(between) == pytest.approx(np.sin(between[:, 0] / 40_000), abs=0.01)


def test_noise_is_smoothed_and_exact_runs_are_met():
    space, rng = space_of("var x in 0..59"), np.random.default_rng(0)
    truth = np.sin(np.arange(60) / 10)
    smoothed = fitted(space, space.listed, truth + rng.normal(0, 0.2, 60), stochastic=True).predict(space.listed)
    assert np.std(smoothed - truth) < 0.1
    exact = fitted(space, space.listed[::6], truth[::6])
    assert exact.predict(space.listed[::6]) == pytest.approx(truth[::6], abs=1e-4)


def hypercube(text, count, fixed=()):
    space = space_of(text)
    fixed = np.array(fixed, np.int64).reshape(-1, len(space.sizes))
    return latin_hypercube(space, count, fixed, np.random.default_rng(0))


def test_the_hypercube_is_near_the_best_of_all_by_morris_and_mitchell():
    def criterion(designs):
        return np.sum(pdist(designs) ** -3.0)

    best = min(criterion(np.c_[range(6), order]) for order in itertools.permutations(range(6)))
    designs = hypercube("var x[i in 1..2] in 0..5", 6)
    assert np.array_equal(np.sort(designs, axis=0).T, [range(6)] * 2)
    assert criterion(designs) == pytest.approx(best, rel=0.05)


def test_few_levels_collapse_no_more_than_they_must():
    designs = hypercube("var x in 0..2\nvar z in 0..5", 6)
    assert (sorted(designs[:, 0]), sorted(designs[:, 1])) == ([0, 0, 1, 1, 2, 2], list(range(6)))


def test_the_hypercube_spreads_within_an_equality():
    designs = hypercube("var x[i in 1..3] in 0..30\nsubject to sum(x[i] for i in 1..3) == 30", 6)
    assert len(designs) == 6 and np.all(designs.sum(axis=1) == 30) and pdist(designs).min() > 8


def test_a_catalogue_is_spread_by_its_columns():
    sizes = [0, 1, 2, 3, 100, 4, 5, 6, 50, 7, 8, 9]
    table = "table t {\nname, size\n" + "".join(f"p{size}, {size}\n" for size in sizes) + "}\nvar part in t"
    assert sorted(sizes[row] for row in hypercube(table, 3)[:, 0])[1:] == [50, 100]


def test_earlier_runs_are_points_of_the_hypercube():
    fixed = [(0, 3), (4, 4)]
    designs = np.vstack([fixed, hypercube("var x[i in 1..2] in 0..4", 5, fixed)])
    assert np.array_equal(np.sort(designs, axis=0).T, [range(5)] * 2)
