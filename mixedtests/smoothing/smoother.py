"""What the three weightings have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.limits import batches
from mixedtests.models import Covariance
from mixedtests.smoothing.windows import Windows


class Smoother(ABC):
    """A local polynomial at fixed variances, which is a linear map of responses shaped (n_rows, n_responses).

    `term` numbers a coefficient of the local polynomial: 0 is the curve itself.
    """

    windows: Windows

    @abstractmethod
    def fitted(self, responses: Floats) -> Floats:
        """The curve at the rows."""

    def fitted_to_white(self, white: Floats, covariance: Covariance) -> Floats:
        """`fitted` of responses that have been whitened by the smoother's own `covariance`."""
        return self.fitted(covariance.colour(white))

    @abstractmethod
    def influence(self, nodes: Floats, term: int) -> Floats:
        """The weight of every row in the estimate at each node, shaped (n_rows, n_nodes)."""

    def influences(self, nodes: Floats, term: int) -> Iterator[Floats]:
        """The same for a few nodes at a time."""
        return (self.influence(nodes[some], term) for some in batches(len(nodes), self.windows.n_rows))

    def by_subject(self, nodes: Floats, responses: Floats, subjects: Subjects) -> Floats:
        """Each subject's part of the curves at sorted nodes, shaped (n_responses, n_subjects, n_nodes)."""
        blocks = subjects.blocks(responses.T)
        parts = np.hstack([blocks @ weights for weights in self.influences(nodes, 0)])
        return parts.reshape(-1, len(subjects), len(nodes))

    def at_nodes(self, nodes: Floats, responses: Floats, term: int) -> Floats:
        """The estimates at sorted nodes."""
        return np.vstack([weights.T @ responses for weights in self.influences(nodes, term)])

    def predict(self, x: Floats, responses: Floats, term: int = 0) -> Floats:
        """The estimates at new covariates."""
        nodes, interpolate = self.windows.nodes(x)
        return interpolate @ self.at_nodes(nodes, responses, term)
