import gc
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import mixedtests as mt

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=5, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Or else every garbage collection walks through all the libraries and all the tests."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _no_open_figures():
    """pyplot warns of more than 20, in whichever test comes next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(params=["quick", pytest.param("slow", marks=pytest.mark.slow)])
def assert_level(request):
    """Asserts a level of at most 3.3 standard errors above 5%, with p-values that centre on a half.

    A test that asks for this runs twice. With 39 resamples an exact test rejects 2 times in 40, so its rejections are
    binomial with a chance of exactly 5%. Guards err high by design, so the centre has the quick run's bound in both.

    | Run   | Data sets      | Most rejections | A true 5% fails | A true 8% fails |
    |-------|----------------|-----------------|-----------------|-----------------|
    | quick | 100 by default | 12 (12%)        | 0.15%           | 5.6%            |
    | slow  | 1,250          | 87 (7.0%)       | 0.10%           | 91%             |
    """

    def check(test, simulate, n_quick=100, *, conservative=False):
        n_sets = 1250 if request.param == "slow" else n_quick
        found = mt.estimate_power(test.set_params(n_resamples=39), simulate, n_simulations=n_sets, random_state=0)
        print(f"{found}; mean p-value {found.pvalues.mean():.4f}")
        assert found.rejection_rate <= 0.05 + 3.3 * (0.05 * 0.95 / n_sets) ** 0.5
        assert conservative or abs(found.pvalues.mean() - 0.5125) <= 4 / (12 * n_quick) ** 0.5

    return check
