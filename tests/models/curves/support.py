"""Invented logistic growth, with nlme's answers."""

import json

import numpy as np
import pandas as pd

import mixedtests as mt
from tests.support import ROOT, real

ANSWERS = json.loads((ROOT / "tests/reference/curves.json").read_text())
DATA = real("curves")
MEAN, TWO = "SSlogis(t, a, m, s)", "(a + m || id)"
CURVE = f"y ~ {MEAN}"
FEW = {"n_resamples": 199, "random_state": 0}


def fitted(random=TWO, data=DATA, **params):
    return mt.fit_nonlinear(CURVE, data, random=random, **params)


def logistic(t, a, m, s):
    return a / (1 + np.exp((m - t) / s))


def growth(rng, n_subjects, *, kept=(1, 1), sds=(2, 0.7, 0)):
    """X, y and groups for two arms that are alike, but for the share of their visits that is `kept`."""
    subject, t = np.divmod(np.arange(8 * n_subjects), 8)
    own = ([10, 3.5, 1] + rng.normal(size=(n_subjects, 3)) * sds)[subject]
    y = logistic(t, *own.T) + 0.7 * rng.normal(size=len(t))
    is_kept = rng.random(len(t)) < np.take(kept, subject % 2)
    return pd.DataFrame({"t": t, "arm": subject % 2, "id": subject})[is_kept], y[is_kept], subject[is_kept]
