"""The noise level, against values worked out by hand and the correlations of simulated noise."""

import numpy as np
import pytest

from cocadask.solvers.programs.noise import Noise


def background(X):
    return np.median(np.abs(np.corrcoef(X.T)[np.triu_indices(X.shape[1], 1)]))


@pytest.mark.parametrize(
    ("strengths", "level"), [([0.5], 0.65), ([0.2, 0.5, 0.4], 0.575), ([0.1] * 8 + [0.5], 0.55)]
)
def test_the_first_level_is_the_best_shuffle_and_a_margin_that_more_shuffles_narrow(
    strengths, level
):
    noise = Noise.of(strengths, [0.1] * len(strengths), 50)
    assert noise.level(0, 0.1) == pytest.approx(level)


def test_the_background_is_the_mean_of_the_shuffles():
    noise = Noise.of([1, 1, 1], [0.1, 0.1, 0.4], 50)
    assert noise.level(0, 0.3) == pytest.approx(1.5 * noise.strength)


@pytest.mark.parametrize("n_earlier", [10, 25, 40])
def test_the_level_rises_as_correlations_do_when_scores_are_regressed_out(n_earlier):
    rng = np.random.default_rng(n_earlier)
    X, scores = rng.normal(size=(80, 400)), rng.normal(size=(80, n_earlier))
    design = np.column_stack([np.ones(80), scores])
    left = X - design @ np.linalg.lstsq(design, X)[0]
    widening = background(left) / background(X)
    # With no background to go by, the level follows from the number of samples alone.
    assert Noise(1, background(X), 80).level(n_earlier, 0) == pytest.approx(widening, rel=0.02)


def test_samples_given_twice_raise_the_level_to_that_of_half_as_many():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 400)).repeat(2, axis=0)
    noise = Noise(1, background(rng.permuted(X, axis=0)), 120)
    assert noise.level(0, background(X)) == pytest.approx(np.sqrt(119 / 59), rel=0.02)


@pytest.mark.parametrize(("seen", "level"), [(0.05, 1.0), (0.3, 1.5), (0.9, 2.0)])
def test_the_background_never_lowers_the_level_and_at_most_doubles_it(seen, level):
    """Three scores leave one of four degrees of freedom, which by itself doubles the level."""
    assert Noise(0.5, 0.1, 5).level(3, seen) == pytest.approx(level)


def test_shuffles_without_a_background_leave_the_level_to_the_number_of_samples():
    assert Noise(0.5, 0, 5).level(3, 0.3) == pytest.approx(1)
