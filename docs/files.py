"""Write the files that the manual's worked examples start from, into the current folder."""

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


def write_diary() -> None:
    """A simulated migraine trial. The drug eases pain, and gives more months that are free of attacks."""
    rng, (patient, month) = np.random.default_rng(0), np.divmod(np.arange(360), 6)
    drug, severity = patient % 2, rng.normal(size=60)[patient]
    is_free = rng.logistic(size=360) > 1.5 - drug
    attacks = ~is_free * rng.poisson(np.exp(1.5 + 0.3 * severity - 0.05 * month))
    pain = np.digitize(severity - (0.1 + 0.4 * drug) * month + rng.logistic(size=360), [-2.5, -0.8, 1])
    columns = {
        "patient": patient + 101,
        "arm": np.array(["control", "drug"])[drug],
        "month": month,
        "pain": np.array(["none", "mild", "moderate", "severe"])[pain],
        "attacks": attacks,
    }
    pd.DataFrame(columns).to_csv("diary.csv", index=False)


def write_doses() -> None:
    """Simulated concentrations after one oral dose. An inhibitor slows the drug's clearance by 30%."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(24), 9)
    hours, slowed = np.tile([0.25, 0.5, 1, 2, 4, 6, 9, 12, 24], 24), 0.7 ** (subject % 2)
    absorption, clearance = np.exp(rng.normal([0.4, 1.0], [0.5, 0.2], (24, 2))[subject].T)
    elimination, dose = 0.12 * slowed, 300
    shape = (np.exp(-elimination * hours) - np.exp(-absorption * hours)) / (absorption - elimination)
    conc = dose * elimination * absorption / (clearance * slowed) * shape
    conc += rng.normal(0, np.hypot(0.15, 0.08 * conc))
    arm = np.array(["alone", "inhibitor"])[subject % 2]
    columns = {"subject": subject + 101, "arm": arm, "dose": dose, "hours": hours, "conc": conc.round(2)}
    pd.DataFrame(columns).to_csv("doses.csv", index=False)


if __name__ == "__main__":
    write_trial()
    write_growth()
    write_diary()
    write_doses()
