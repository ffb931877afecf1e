"""What the tests that take a smoother share."""

from typing import Any, Self

from mixedtests.data import Column
from mixedtests.resampling import ResamplingTest
from mixedtests.smoothing import LocalPolynomialRegressor


class SmoothingTest(ResamplingTest):
    """A `smoother` of `None` stands for the default one."""

    smoother: LocalPolynomialRegressor | None

    def set_params(self, **params: Any) -> Self:
        """Set parameters.

        Parameters
        ----------
        **params : dict
            Any of the constructor. `smoother__bandwidth` and the like work on the default smoother too.

        Returns
        -------
        self : ResamplingTest
        """
        if params.get("smoother", self.smoother) is None and any(key.startswith("smoother__") for key in params):
            params["smoother"] = LocalPolynomialRegressor()
        return super().set_params(**params)

    def check_parameters(self) -> None:
        if not isinstance(smoother := self._smoother(), LocalPolynomialRegressor):
            raise ValueError(f"smoother must be a LocalPolynomialRegressor or None; got {smoother!r}.")
        smoother.recipe()

    def _smoother(self) -> LocalPolynomialRegressor:
        return LocalPolynomialRegressor() if self.smoother is None else self.smoother

    def _group_column(self) -> Column | None:
        return self._smoother().group_column if self.group_column is None else self.group_column
