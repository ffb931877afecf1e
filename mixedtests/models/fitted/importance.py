"""How much of a fitted mean each column of `X` accounts for."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Design
from mixedtests.models.fitted.predictor import Predictor

_MOVES = (
    "If a selection drops columns, group_column={} can come to mean another one. Put the subject first, and give "
    "group_column=0."
)


class Importances(Predictor):
    """What scikit-learn reads of a model whose predictor is linear."""

    _has_families = True

    @property
    def intercept_(self) -> float:
        check_is_fitted(self)
        return float(dict(zip(self.coef_names_, self.coef_, strict=True)).get("Intercept", 0.0))

    @property
    def feature_importances_(self) -> Floats:
        state, table = self._state, self._template
        if not isinstance(self.group_column, str | None) and self.group_column not in (0, -1):
            warnings.warn(_MOVES.format(self.group_column), stacklevel=2)
        subject = [] if self.group_column is None else [table.name(self.group_column, "group_column")]
        factors = [name for factor in state.panel.factors for name in factor]
        return importances(state.design, state.fit.coef, table.names, [*subject, *factors])


def importances(design: Design, coef: Floats, columns: Sequence[str], of_subjects: Collection[str]) -> Floats:
    """The length of what Xβ loses if it is refitted without a column's terms, as a share of that of all columns.

    `coef` is for the design's orthonormal basis, in which those terms alone add the span of their rows of `to_coef`.
    A column that only names subjects gets just over the largest share, so that a selection of features never drops it.
    """
    to_coef, lengths = design.to_coef, np.zeros(len(columns))
    for at, name in enumerate(columns):
        if (is_own := np.array([name in variables for variables in design.variables], dtype=bool)).any():
            lengths[at] = np.linalg.norm(coef @ np.linalg.qr(to_coef[is_own].T)[0])
    is_kept = [name in of_subjects and name not in design.columns_read for name in columns]
    shares = lengths / (lengths.sum() or 1)
    return np.where(is_kept, shares.max(initial=0) + 1e-9, shares)
