"""The maximum of one response's likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Trial
from mixedtests.models.engines.laplace.boundary import Boundary
from mixedtests.models.engines.laplace.covariance import observed_covariance
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.search import Found
from mixedtests.models.families import Predictors


@dataclass(frozen=True, eq=False)
class Maximum:
    """The fits of all parts share it."""

    objective: Deviance
    found: Found
    of_rows: Predictors  # the deviance's gradient in the rows' variables
    rough: Floats  # the Hessian
    boundary: Boundary
    footprint: int
    shortfall: float = 0.0  # of its log-likelihood, from a supremum on the boundary of the zero part

    @cached_property
    def trial(self) -> Trial:
        """The estimates as a batch of one."""
        return self.objective.trial(self.found.parameters)

    @cached_property
    def covariance(self) -> Floats:
        """That of all the parameters."""
        size = max(1, 2**20 // self.footprint)
        with np.errstate(all="ignore"):
            return observed_covariance(self.objective, self.found, self.rough, self.boundary.free, size)

    @cached_property
    def typical(self) -> Predictors:
        """The predictors of the rows, without the effects."""
        return {name: values[0] for name, values in self.trial.at.items()}

    @cached_property
    def conditional(self) -> Predictors:
        """With them."""
        at = self.trial.shifted(self.objective.integral.expand(self.found.mode))
        return {name: values[0] for name, values in at.items()}

    @cached_property
    def variances(self) -> Predictors:
        """Those of the effects in each row."""
        return self.objective.variances(self.found.parameters)
