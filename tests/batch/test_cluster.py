"""Against a real Dask cluster on loopback, whose workers are processes."""

import json
import os
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import mixedtests as mt
from mixedtests.resampling import Analysis, Normals, Resampled
from tests.batch.test_power import paired
from tests.batch.test_screening import GROUPS, X, outcomes
from tests.cli.support import SLEEP, command
from tests.support import fit, panel

NOISE = np.random.default_rng(0).normal(size=(len(X), 2500))  # more than one batch


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


def n_tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


@pytest.mark.parametrize(
    "work",
    [
        lambda: fit(mt.FixedEffectTest("t * arm", "t", n_resamples=2600, random_state=0), panel()).test().table,
        lambda: mt.screen(mt.ConstantMeanTest(n_resamples=199, random_state=0), X, outcomes(20), GROUPS),
        lambda: mt.screen(mt.FixedEffectTest("t", random_state=0), X, NOISE, GROUPS),
        lambda: mt.estimate_power(mt.ConstantMeanTest(), paired, n_simulations=10, random_state=0).companions,
    ],
    ids=["resampling", "screening", "batches", "power"],
)
def test_the_cluster_gives_the_serial_result(client, work):
    serial, before = work(), n_tasks(client)
    with joblib.parallel_config(backend="dask"):
        assert_frame_equal(work(), serial, check_exact=True)
    assert n_tasks(client) > before


def test_the_command_uses_the_scheduler(client):
    arguments, before = [*SLEEP, "--format", "json"], n_tasks(client)
    assert json.loads(command(*arguments, "--scheduler", client.scheduler.address)) == json.loads(command(*arguments))
    assert n_tasks(client) > before


def _sum_or_die(folder, parent, draws):
    """Ends the worker that is the first to reach one particular block."""
    if os.getpid() != parent and len(draws) == 7 and not Path(folder, "lost").exists():
        Path(folder, "lost").touch()
        os._exit(1)
    return draws.sum(axis=1)


class Fragile(mt.ResamplingTest):
    def analyse(self, panel):
        statistic = partial(_sum_or_die, self.folder, os.getpid())
        return Analysis("sum", [Resampled({"sum": 1.0}, Normals(3), statistic, max_block=10)], "bootstrap", "")


def test_losing_a_worker_changes_nothing(client, tmp_path):
    test = Fragile(n_resamples=307, random_state=0)
    test.folder = tmp_path
    serial = fit(test, panel()).test()
    with joblib.parallel_config(backend="dask"):
        assert np.array_equal(test.test().null_distribution, serial.null_distribution)
    assert (tmp_path / "lost").exists()
