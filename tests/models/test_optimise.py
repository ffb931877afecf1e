import numpy as np
import pytest

from mixedtests.models.optimise import bfgs_update, minimise_function

ENDS = np.array([1.0, -2.0, 0.5, np.nan])


def banana(points, problems):
    """Rosenbrock's function, whose minimum of 0 is at (a, a²)."""
    return (ENDS[problems] - points[0]) ** 2 + 20 * (points[1] - points[0] ** 2) ** 2


def test_each_problem_of_a_batch_reaches_its_own_minimum_or_fails_alone():
    point, deviance = minimise_function(banana, np.zeros((2, 4)), 1e-12)
    assert point[:, :3] == pytest.approx(np.array([ENDS, ENDS**2])[:, :3], abs=1e-4)
    assert deviance == pytest.approx([0, 0, 0, np.nan], abs=1e-8, nan_ok=True)


def test_a_function_without_a_minimum_fails():
    assert np.isnan(minimise_function(lambda points, _: -np.log1p(points[0] ** 2), np.ones((1, 1))).deviance[0])


def test_bfgs_meets_the_secant_equation():
    rng = np.random.default_rng(0)
    step = rng.normal(size=(5, 3))
    change = step * [1, 4, 9]
    inverse = bfgs_update(np.tile(np.eye(3), (5, 1, 1)), step, change)
    assert (inverse @ change[..., None])[..., 0] == pytest.approx(step)
