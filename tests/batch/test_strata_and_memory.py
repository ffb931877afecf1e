import json

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixedtests as mt
from mixedtests.batch import memory
from mixedtests.batch.fitting import Fitter
from tests.cli.support import SLEEP, command, refusal
from tests.support import panel

DATA = panel(n_subjects=20).assign(site=lambda d: d["subject"] % 2)
X, GROUPS = DATA[["site", "t", "arm"]], DATA["subject"]
Y = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DATA), 6)) + DATA[["y"]].to_numpy()).add_prefix("y")
Y["flat"] = 1.0


def charts(**params):
    """A test whose outcomes go one by one."""
    return mt.ReferenceChartTest("t", "arm", **{"n_resamples": 49, "random_state": 0} | params)


@pytest.fixture
def fitted(monkeypatch):
    """The names of the outcomes that screens fit. One that is in `fitted.stops` ends the screen, once."""

    class Log(list):
        stops = ()

    def watched(self, outcomes):
        if set(log.stops) & set(outcomes.names):
            log.stops = ()
            raise KeyboardInterrupt
        log.extend(outcomes.names)
        return fit(self, outcomes)

    log, fit = Log(), Fitter.__call__
    monkeypatch.setattr(Fitter, "__call__", watched)
    return log


def test_each_stratum_has_its_own_screen():
    test = mt.FixedEffectTest(n_resamples=49, random_state=0)
    table = mt.screen(test, X, Y, GROUPS, by=["site", "arm"], adjust="fdr_bh")
    assert table.index.names == ["site", "arm", "outcome"]
    for key, rows in DATA.groupby(["site", "arm"]):
        alone = mt.screen(test, rows[["t"]], Y.loc[rows.index], rows["subject"], adjust="fdr_bh")
        assert_frame_equal(table.sort_index().loc[key], alone.sort_index())


def test_positions_and_the_group_column_keep_their_meaning():
    by_name = mt.screen(mt.ConstantMeanTest("t", n_resamples=49, random_state=0), X, Y, GROUPS, by="site")
    test = mt.ConstantMeanTest(1, n_resamples=49, random_state=0, group_column=2)
    by_place = mt.screen(test, DATA[["site", "t", "subject"]].to_numpy(), Y, by=0)
    assert by_place["pvalue"].to_numpy() == pytest.approx(by_name["pvalue"].to_numpy(), nan_ok=True)


def test_a_stratum_that_cannot_be_tested_has_its_reason_and_lost_rows_a_warning():
    sites = X["site"].mask(GROUPS == 0, 2).mask(GROUPS == 1)
    with pytest.warns(UserWarning, match=rf"{(GROUPS == 1).sum()} row\(s\) lack site"):
        table = mt.screen(charts(), X.assign(site=sites), Y[["y0", "y1"]], GROUPS, by="site")
    assert table["error"].notna().tolist() == 4 * [False] + 2 * [True]
    with pytest.raises(ValueError, match=r"'arm' holds .* strata"):
        mt.screen(charts(), X, Y, GROUPS, by="arm")
    with pytest.raises(ValueError, match="by names the unknown column 'sight'"):
        mt.screen(charts(), X, Y, GROUPS, by="sight")


@pytest.mark.parametrize("seed", [0, None])
def test_a_stopped_screen_goes_on_where_it_was(seed, fitted, tmp_path):
    fitted.stops = ["y3"]
    with pytest.raises(KeyboardInterrupt):
        mt.screen(charts(random_state=seed), X, Y, GROUPS, memory=tmp_path)
    table = mt.screen(charts(random_state=seed, verbose=True), X, Y, GROUPS, memory=str(tmp_path))
    assert fitted == list(Y)
    assert_frame_equal(table, mt.screen(charts(random_state=table.attrs["seed"]), X, Y, GROUPS), check_exact=True)


def test_a_finished_batch_is_read_back_whole_by_strata(fitted, tmp_path):
    test = mt.ConstantMeanTest("t", n_resamples=49, random_state=0)
    tables = [mt.screen(test, X, Y, GROUPS, by="site", memory=joblib.Memory(tmp_path)) for _ in range(2)]
    assert fitted == 2 * list(Y)
    assert_frame_equal(tables[1], mt.screen(test, X, Y, GROUPS, by="site"), check_exact=True)


class Renamed(mt.ReferenceChartTest):
    pass


CHANGES = {
    "a value": {"Y": Y.assign(y1=Y["y1"].mask(Y.index == 5, 0))},
    "a name": {"Y": Y.rename(columns={"y1": "other"})},
    "a time": {"X": X.assign(t=X["t"].mask(X.index == 5, 9))},
    "the arms' order": {"X": X.astype({"arm": pd.CategoricalDtype(["b", "a"])})},
    "a subject": {"groups": GROUPS.replace(0, 1)},
    "a parameter": {"test": charts(degree=2)},
    "the replicates": {"test": charts(n_resamples=50)},
    "the seed": {"test": charts(random_state=1)},
    "the class": {"test": Renamed(**charts().get_params())},
    "the adjustment": {"adjust": "fdr_bh"},
    "the version": {},
}


@pytest.mark.parametrize("change", CHANGES)
def test_no_change_reads_a_stale_entry(change, fitted, tmp_path, monkeypatch):
    arguments = {"test": charts(), "X": X, "Y": Y, "groups": GROUPS, "memory": tmp_path}
    mt.screen(**arguments)
    if not CHANGES[change]:
        monkeypatch.setattr(memory, "__version__", "99")
    mt.screen(**arguments | CHANGES[change])
    assert len(fitted) == 2 * Y.shape[1]


def test_a_function_that_reads_another_value_starts_afresh(tmp_path):
    def run(power, **more):
        test = mt.GoodnessOfFitTest(lambda X, a, b: a + b * X[:, 0] ** power, p0=[0, 1], n_resamples=19, random_state=0)
        return mt.screen(test, X[["t"]], Y[["y0"]], GROUPS, **more)

    assert not run(1, memory=tmp_path).equals(run(3))
    assert_frame_equal(run(3, memory=tmp_path), run(3))


def test_a_damaged_entry_is_made_again(fitted, tmp_path):
    whole = mt.screen(charts(), X, Y, GROUPS, memory=tmp_path)
    (entry,) = tmp_path.glob("*/*-2.npz")
    entry.write_bytes(entry.read_bytes()[:200])
    assert_frame_equal(mt.screen(charts(), X, Y, GROUPS, memory=tmp_path), whole)
    assert fitted == [*Y, "y2"]
    with pytest.raises(ValueError, match="memory cannot be kept in"):
        mt.screen(charts(), X, Y, GROUPS, memory=entry)
    with pytest.raises(ValueError, match="memory must be the path of a folder"):
        mt.screen(charts(), X, Y, GROUPS, memory=True)


def test_the_command_goes_on_with_the_seed_that_it_drew(fitted, tmp_path):
    DATA.join(Y).to_csv(path := tmp_path / "data.csv", index=False)
    words = ["constant-mean", path, "--y", "y?", "--groups", "subject", "--time", "t", "--format", "json"]
    first, again = (json.loads(command(*words, "--memory", tmp_path / "kept")) for _ in range(2))
    assert len(fitted) == 6
    assert first == again == json.loads(command(*words, "--seed", first["seed"]))
    assert "--memory is for several outcomes" in refusal(*SLEEP, "--memory", tmp_path)
