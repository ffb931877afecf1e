"""Four small classic data sets. `CREDITS.md`, beside this file, gives their sources and licences."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_bodyweight", "load_orange", "load_orthodont", "load_sleepstudy"]


def _load(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as stream:
        return pd.read_csv(stream)


def load_sleepstudy() -> pd.DataFrame:
    """Reaction times of 18 subjects over 10 days of a sleep-restriction study (Belenky et al., 2003).

    Returns
    -------
    data : DataFrame of shape (180, 3)
        The columns are `Reaction` (ms), `Days`, `Subject`.
    """
    return _load("sleepstudy")


def load_orange() -> pd.DataFrame:
    """Trunk circumferences of 5 orange trees at 7 ages (Draper and Smith, 1998).

    Returns
    -------
    data : DataFrame of shape (35, 3)
        The columns are `Tree`, `age` (days), `circumference` (mm).
    """
    return _load("orange")


def load_orthodont() -> pd.DataFrame:
    """A skull distance of 16 boys and 11 girls at 4 ages (Potthoff and Roy, 1964).

    Returns
    -------
    data : DataFrame of shape (108, 4)
        The columns are `distance` (mm), `age` (years), `Subject`, `Sex`.
    """
    return _load("orthodont")


def load_bodyweight() -> pd.DataFrame:
    """Weights of 16 rats on 3 diets at 11 times (Crowder and Hand, 1990).

    Returns
    -------
    data : DataFrame of shape (176, 4)
        The columns are `weight` (g), `Time` (days), `Rat`, `Diet`.
    """
    return _load("bodyweight")
