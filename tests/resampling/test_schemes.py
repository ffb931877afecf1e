import numpy as np
import pytest
from scipy.stats import chisquare

from mixedtests.resampling import Relabel, Shuffle, SignFlips

STRATA = np.array([2, 0, 1, 0, 2, 0, 3, 3])


@pytest.mark.parametrize(
    ("scheme", "n_distinct"), [(SignFlips(5), 32), (Relabel(np.array([0, 1, 1, 2, 0])), 30), (Shuffle(STRATA), 24)]
)
def test_draws_are_uniform_over_the_enumeration(scheme, n_distinct):
    assert scheme.n_distinct == n_distinct
    every = np.unique(scheme.enumerate(np.arange(n_distinct)), axis=0)
    drawn, counts = np.unique(scheme.draw(np.random.default_rng(0), 5000), axis=0, return_counts=True)
    assert len(every) == n_distinct
    assert np.array_equal(drawn, every)
    assert chisquare(counts).pvalue > 1e-3


def test_a_shuffle_stays_within_strata():
    rows = Shuffle(STRATA).draw(np.random.default_rng(0), 50)
    assert (STRATA[rows] == STRATA).all()
    assert (np.sort(rows) == np.arange(8)).all()
