"""The experiments, fits and subregions of seqreg, against known values."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy import stats

import sopt
from sopt.backends.data.observed import Data
from sopt.backends.methods.seqreg.experiment import TermMatrices, d_optimal
from sopt.backends.methods.seqreg.move_limits import MoveLimits
from sopt.backends.methods.seqreg.regression import regress
from sopt.backends.space import Space

LINE = np.linspace(-1, 1, 9)


def choose(terms, count, included=(), repeats=True):
    models = [TermMatrices(own, own[list(included)]) for own in terms]
    return sorted(d_optimal(models, count, np.ones(len(terms[0]), bool), repeats, np.random.default_rng(0)).tolist())


def determinant(terms):
    return np.linalg.det(terms.T @ terms)


def test_eleven_runs_of_ten_factors_reach_the_known_determinant():
    terms = np.array([(1.0, *signs) for signs in product((-1, 1), repeat=10)])
    assert determinant(terms[choose([terms], 11)]) == pytest.approx(25 * 2**32)


def test_nine_runs_for_a_quadratic_are_the_whole_grid():
    terms = np.array([(1.0, a, b, a * b, a * a, b * b) for a, b in product((-1, 0, 1), repeat=2)])
    assert choose([terms], 9) == list(range(9))
    corner, edge, middle = 0.1458, 0.0802, 0.0962  # the weights of the best continuous design
    best = np.sqrt([corner, edge, corner, edge, middle, edge, corner, edge, corner])[:, None] * terms
    assert (determinant(terms / 3) / determinant(best)) ** (1 / 6) == pytest.approx(0.974, abs=5e-4)


def test_points_repeat_only_if_they_may_and_earlier_runs_count():
    straight = np.vander(LINE, 2)
    assert choose([straight], 4) == [0, 0, 8, 8]
    assert choose([straight], 4, repeats=False) == [0, 1, 7, 8]
    assert choose([straight], 2, included=[0, 0]) == [8, 8]


def test_one_experiment_is_best_for_all_responses_together():
    terms = [np.vander(LINE, 3), np.column_stack([np.ones(9), 1 / (1.2 + LINE), LINE**3])]

    def criterion(points):
        return np.prod([determinant(own[list(points)]) for own in terms])

    assert criterion(choose(terms, 4)) == pytest.approx(max(map(criterion, combinations_with_replacement(range(9), 4))))


def data_of(runs, variances=np.nan):
    counts = np.full(len(runs), float(runs.shape[1]))
    return Data(np.zeros((len(runs), 1), int), runs.mean(1), counts, counts * runs.var(1), variances + 0 * counts)


def test_a_fit_to_the_means_is_the_textbook_fit_to_all_runs():
    runs = (LINE + LINE**2 / 2)[:, None] + np.random.default_rng(0).normal(0, 0.1, (9, 3))
    fit, book = regress(np.vander(LINE, 2), data_of(runs), noisy=True), stats.linregress(LINE.repeat(3), runs.ravel())
    origin = np.array([[0.0, 1.0]])
    assert fit.predict(origin) == pytest.approx(book.intercept)
    assert fit.half_width(origin, 0.95) == pytest.approx(stats.t.ppf(0.975, 25) * book.intercept_stderr)
    assert fit.r_squared == pytest.approx(book.rvalue**2)
    pure, residual = 3 * runs.var(1).sum(), (1 - book.rvalue**2) * 27 * runs.var()
    assert fit.lack_of_fit == pytest.approx(stats.f.sf((residual - pure) / 7 / (pure / 18), 7, 18))
    assert not fit.is_adequate(0.95)
    assert regress(np.vander(LINE, 3), data_of(runs), noisy=True).is_adequate(0.95)


def test_given_standard_errors_weigh_the_runs():
    values, variances = LINE.copy(), np.full(9, 1e-4)
    values[8], variances[8] = 50, 1e4
    fit = regress(np.vander(LINE, 2), data_of(values[:, None], variances), noisy=True)
    assert fit.predict(np.array([[1.0, 1.0]])) == pytest.approx(1, abs=1e-3)
    assert fit.is_adequate(0.95)


def test_noise_that_grows_with_the_response_does_not_blur_its_small_values():
    load = np.geomspace(1, 100, 12)
    runs = load[:, None] * np.random.default_rng(0).normal(1, 0.05, (12, 2))
    terms = np.vander(load, 2)
    weighted, plain = (regress(terms, data_of(runs), noisy).half_width(terms[:1], 0.95) for noisy in (True, False))
    assert weighted < 0.1 < 0.5 < plain


def space_of(variables):
    problem = sopt.parse(f"{variables}\nminimize 0")._problem
    return Space(problem.variables, problem.explicit_constraints)


def test_the_subregion_lies_about_its_centre_or_ahead_of_it_and_within_the_bounds():
    space, rng = space_of("var a in 0..10\nvar b in 0..10"), np.random.default_rng(0)

    def bounds(limits, centre):
        return [(own[0], own[-1]) for own in limits.subregion(centre, 8, rng).levels]

    first = MoveLimits.first(space, None)
    assert bounds(first, (5, 10)) == [(3, 7), (6, 10)]
    region = first.subregion((5, 5), 8, rng)
    assert bounds(first.after_step(region, (7, 4)), (7, 4)) == [(6, 10), (0, 4)]
    assert bounds(first.after_step(region, (6, 4)), (6, 4)) == [(4, 8), (2, 6)]
    assert bounds(first.halved(), (5, 0)) == bounds(first.halved().halved(), (5, 0)) == [(4, 6), (0, 2)]


def test_a_catalogues_subregion_is_its_nearest_rows():
    sizes = [50, 10, 90, 52, 30, 47, 70, 55, 44, 20]
    rows = "\n".join(f"r{size}, {size}" for size in sizes)
    space = space_of(f"table parts {{\nname, size\n{rows}\n}}\nvar part in parts")
    region = MoveLimits.first(space, 4).subregion((0,), 8, np.random.default_rng(0))
    assert sorted(sizes[level] for (level,) in region.candidates) == [44, 47, 50, 52, 55]
