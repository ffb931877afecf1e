"""The data that are timed."""

import numpy as np
import pandas as pd


def long(n_subjects: int, n_visits: int, *, regular: bool = False, slope: float = 0.5) -> pd.DataFrame:
    """A line in `t` with random intercepts and slopes, in two arms. Unless `regular`, all times differ."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(n_subjects), n_visits)
    t = np.tile(np.linspace(0, 2, n_visits), n_subjects) if regular else rng.uniform(0, 2, len(subject))
    effects = rng.normal(size=(2, n_subjects))[:, subject]
    y = 1 + t + effects[0] + slope * effects[1] * t + rng.normal(size=len(subject))
    return pd.DataFrame({"t": t, "arm": subject % 2, "y": y, "subject": subject})
