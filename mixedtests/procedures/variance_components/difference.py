"""How the random terms of one model go beyond those of another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.models.interface import Model
from mixedtests.models.terms import RandomTerm, nesting
from mixedtests.subspaces import null_space

NOT_ALL_ZERO = "At least one of these variances or correlations is not zero."
SAME_MODEL = (
    "random and null_random are the same model. Leave the terms in question out of null_random, or give "
    "null_covariance to test the covariance."
)


@dataclass(frozen=True, eq=False)
class Difference:
    """The names of what is `kept` and `tested`, and the `added` columns.

    `variances` is the direction of Ψ that raises all their variances, and `covariances` join them to kept columns.
    """

    kept: list[str]
    tested: list[str]
    added: list[RandomTerm]
    variances: Floats
    covariances: Floats  # (n_directions, n_random, n_random)
    tests_correlations: bool

    @classmethod
    def between(cls, null: Model, model: Model) -> "Difference":
        """The first must be nested in the second."""
        matrix = nesting(null.terms, model.terms)
        tested: list[str] = []
        added = []
        variances = np.zeros((len(matrix), len(matrix)))
        tests_correlations = False
        for term, rows in zip(model.terms, model.blocks.slices, strict=True):
            beyond = null_space(matrix[rows].T, 1e-6) if matrix[rows].any() else np.eye(len(term.names))
            known = {column for other in null.terms if other.levels.is_same(term.levels) for column in other.names}
            if beyond.size:
                added.append(replace(term, columns=beyond.T @ term.columns))
                variances[rows, rows] = beyond @ beyond.T
                tested += [_named(each, term) for each in term.names if each not in known]
            if sum(matrix[rows, columns].any() for columns in null.blocks.slices) > 1:
                tested.append(f"the correlations within {term.factor_name}")
                tests_correlations = True
        kept = [_named(column, term) for term in null.terms for column in term.names]
        halves = variances @ model.blocks.directions @ (np.eye(len(matrix)) - variances)
        return cls(kept, tested, added, variances, halves + halves.swapaxes(1, 2), tests_correlations)


def bounded_tail(ratio: float, n_tested: int, is_bounded: bool) -> float:
    """A likelihood ratio's: exact in large samples for one variance or none, else a bound (Kodde and Palm 1986)."""
    fewer = n_tested - is_bounded
    return float(chdtrc(n_tested, ratio) + (chdtrc(fewer, ratio) if fewer else 0)) / 2 if ratio > 0 else 1.0


def _named(column: str, term: RandomTerm) -> str:
    return f"{column} | {term.factor_name}" if term.factor else column
