"""Write the two files that the manual's worked examples start from, into the current folder."""

import numpy as np
import pandas as pd
import pyreadstat

from mixedtests.datasets import load_orthodont

GAINS = {"Placebo": 0.0, "10 mg": 1.5, "20 mg": 3.5, "40 mg": 4.5}  # the true fall in the score by week 12
WEEKS = np.array([2, 4, 8, 12])
N_PATIENTS = 320


def write_trial() -> None:
    """A simulated depression trial, laid out as an analysis data set of CDISC. Patients who do badly tend to leave."""
    rng, patient = np.random.default_rng(0), np.arange(N_PATIENTS)[:, None]
    base, arm = rng.normal(26, 3, patient.shape).round(), np.array(list(GAINS))[patient % len(GAINS)]
    gain = np.array(list(GAINS.values()))[patient % len(GAINS)]
    course = rng.multivariate_normal(np.zeros(4), 8 + 2.5 * np.minimum.outer(WEEKS, WEEKS), N_PATIENTS)
    change = (-0.3 * (base - 26) - 2 * np.sqrt(WEEKS) - gain * np.sqrt(WEEKS / 12) + course).round()
    leaves = (change > -1) & (rng.random(change.shape) < 0.4)
    columns = {
        "USUBJID": np.char.add("P", (patient + 101).astype(str)),
        "SEX": rng.choice(["F", "M"], patient.shape),
        "TRTP": arm,
        "AVISIT": np.char.add("Week ", WEEKS.astype(str)),
        "BASE": base,
        "CHG": change,
    }
    rows = pd.DataFrame({name: np.broadcast_to(values, change.shape).ravel() for name, values in columns.items()})
    is_seen = (leaves.cumsum(axis=1) == leaves).ravel()
    pyreadstat.write_xport(rows[is_seen], "trial.xpt", table_name="ADQS", file_format_version=5)


def write_growth() -> None:
    """The jaws of Potthoff and Roy (1964), with a row for each child."""
    wide = load_orthodont().pivot(index=["Subject", "Sex"], columns="age", values="distance")
    wide.columns = [f"distance {age:g}y" for age in wide.columns]
    wide.rename_axis(["child", "sex"]).reset_index().to_excel("growth.xlsx", index=False)


if __name__ == "__main__":
    write_trial()
    write_growth()
