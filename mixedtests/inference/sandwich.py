"""Standard errors that need only independent subjects, and take the model's covariance as a set of weights."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import orthonormalise
from mixedtests.inference.reference import FTest, ReferenceDistribution
from mixedtests.inference.whitened import Stack, Whitened
from mixedtests.inference.wishart import wishart_df


class Sandwich(ReferenceDistribution):
    """Bell and McCaffrey's (2002) CR2 errors, with the approximate Hotelling test of Pustejovsky and Tipton (2018).

    The adjustment is any Aᵢ for which Aᵢ var(eᵢ) Aᵢ′ = Vᵢ. This one is symmetric on whitened rows, and needs no matrix
    of a subject's length. clubSandwich's is symmetric on the rows as they are.
    """

    words = (
        "cluster-robust CR2 standard errors, with their own degrees of freedom (Bell and McCaffrey 2002; Pustejovsky "
        "and Tipton 2018)"
    )

    def __init__(self, model: Whitened) -> None:
        self.model, self.to_coef = model, np.linalg.inv(model.triangle)
        each = [np.einsum("ik,ikp->ip", self._corrected(stack), stack.rows) for stack in model.stacks]
        self.scores = np.vstack(each) @ self.to_coef.T
        super().__init__(self.to_coef @ model.coef, self.scores.T @ self.scores)

    def df(self, contrasts: Floats) -> Floats:
        return np.array([self._wishart(row[None]) for row in contrasts])

    def test(self, contrasts: Floats) -> FTest:
        """With fewer degrees of freedom than contrasts, or none, there is no test, and the figures are NaN."""
        q, wishart = len(contrasts), self._wishart(contrasts)
        if not wishart > q - 1:
            return FTest(np.nan, q, np.nan)
        return FTest(self.wald(contrasts) * (wishart - q + 1) / wishart, q, wishart - q + 1)

    def _corrected(self, stack: Stack) -> Floats:
        return stack.gains * stack.residuals

    def _wishart(self, contrasts: Floats) -> float:
        return wishart_df(self.model.stacks, np.linalg.qr((contrasts @ self.to_coef).T)[0])


class Jackknife(Sandwich):
    """CR3 errors, from how the coefficients move when each subject is left out, on the degrees of freedom of CR2.

    CR2 is unbiased only if the model's covariance is right. Where that ignores the subjects, one with many rows pulls
    the fit towards itself by more than CR2 gives back, and the errors are too small.
    """

    words = (
        "cluster-robust CR3 standard errors (Mancl and DeRouen 2001), with the degrees of freedom of CR2 (Bell and "
        "McCaffrey 2002)"
    )

    def _corrected(self, stack: Stack) -> Floats:
        return np.sqrt(1 - 1 / len(self.model.subjects)) * stack.gains**2 * stack.residuals


class HeavyTailedJackknife(Jackknife):
    """With no more degrees of freedom than the spread of the subjects' own terms leaves it (Pan and Wall 2002).

    Those of `Sandwich` are for normal scores. Counts without a random term have far longer tails. A sample understates
    the spread of such terms, so it is taken about zero and not about their mean.
    """

    words = f"{Jackknife.words} or, if fewer, those that the subjects' own terms give (Pan and Wall 2002)"

    def _wishart(self, contrasts: Floats) -> float:
        q = len(contrasts)
        shares = (np.linalg.qr(self.scores @ contrasts.T)[0] ** 2).sum(axis=1)
        return float(np.minimum(super()._wishart(contrasts), q * (q + 1) / (shares @ shares)))


class Empirical(ReferenceDistribution):
    """The uncorrected sandwich, as SAS's EMPIRICAL gives it. It is too small with few subjects.

    The degrees of freedom are the subjects less the columns that do not change within them.
    """

    words = "uncorrected cluster-robust standard errors (Liang and Zeger 1986)"

    def __init__(self, model: Whitened, fixed: Floats) -> None:
        to_coef = np.linalg.inv(model.triangle)
        scores = model.scores(model.residuals) @ to_coef.T
        super().__init__(to_coef @ model.coef, scores.T @ scores)
        n_within = orthonormalise(model.subjects.centre(np.linalg.qr(fixed)[0]), 1e-7, scale=1.0)[1].sum()
        self.between = float(len(scores) - fixed.shape[1] + n_within)
        if self.between < 1 or len(scores) <= fixed.shape[1]:
            raise ValueError('df="empirical" needs more subjects than fixed columns. Use df="sandwich".')

    def df(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), self.between)

    def test(self, contrasts: Floats) -> FTest:
        return FTest(self.wald(contrasts), len(contrasts), self.between)
