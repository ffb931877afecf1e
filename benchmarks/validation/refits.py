"""Failed refits in the bootstrap of real data, and the batched optimum beside lme4's."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.study import Table
from mixedtests import datasets
from mixedtests.models import fit_mixed
from mixedtests.models.engines.grouped.estimates import build_model
from mixedtests.models.engines.grouped.search import maximise

N_COMPARED = 100
MODELS = {  # the response, the subject, and the fixed, random and null random terms
    "sleepstudy": ("Reaction", "Subject", "Days", "1 + Days", "1"),
    "orthodont": ("distance", "Subject", "age * Sex", "1 + age", "1"),
    "phosphate": ("phosphate", "subject", "group * (time + I(time**2))", "1 + time + I(time**2)", "1 + time"),
    "cd4_macs": ("cd4", "subject", "time", "1 + time", "1"),
}


def compare(folder: Path | None, share: float) -> Table:
    """A row for each data set that is at hand."""
    rows = []
    for name, (y, groups, fixed, random, null_random) in MODELS.items():
        if hasattr(datasets, f"load_{name}"):
            data = getattr(datasets, f"load_{name}")()
        elif folder:
            data = pd.read_csv(folder / f"{name}.csv")
        else:
            rows.append([name, "not run: needs --data", "", ""])
            continue
        if "group" in data:
            data["group"] = "g" + data["group"].astype(str)
        arguments, n_resamples = (data.drop(columns=[y, groups]), data[y], data[groups]), round(share * 9999)
        test = mt.VarianceComponentTest(fixed, random, null_random, n_resamples=n_resamples, random_state=0)
        results = [
            test.set_params(statistic=statistic, method=method).fit(*arguments).test()
            for statistic in ("lrt", "rlrt")
            for method in ("bootstrap", "permutation")
        ]
        failed = f"{sum(result.n_failed for result in results)} of {len(results) * n_resamples:,}"
        rows.append([name, failed, *_beside_lme4(data, test.read(*arguments), name, round(share * N_COMPARED))])
    return Table(["Data", "Failed replicates", "Log-likelihood less lme4's: least", "greatest"], rows)


def _beside_lme4(data: pd.DataFrame, panel: mt.Panel, name: str, n_responses: int) -> list[str]:
    """Fit the full model to responses drawn from the null fit, where the optimum is often on the boundary."""
    if not shutil.which("Rscript"):
        return ["not run: R is not installed", ""]
    _, groups, fixed, *random = MODELS[name]
    full, null = (build_model(panel, panel.design(fixed, "fixed"), panel.design(terms, "random")) for terms in random)
    fit = fit_mixed(null, panel.y, "ml")
    white = np.random.default_rng(0).normal(0, fit.sigma2**0.5, (len(panel.y), n_responses))
    responses = panel.y[:, None] - fit.residuals + fit.covariance.colour(white)
    ours = -maximise(full, full.summarise(responses), False).deviance / 2
    with tempfile.TemporaryDirectory() as scratch:
        frame = pd.DataFrame(responses, data.index[panel.rows]).add_prefix("y").join(data)
        frame.to_csv(path := Path(scratch, "data.csv"), index=False)
        model = f"{fixed} + ({random[0]} | {groups})".replace("**", "^")
        command = ["Rscript", Path(__file__).with_name("refits.R"), path, model]
        theirs = np.array(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split(), float)
    return [f"{(ours - theirs).min():.1e}", f"{(ours - theirs).max():.1e}"]
