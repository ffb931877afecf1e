"""The engine for several random terms, behind the model interface."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects, orthonormalise
from mixedtests.inference import Curvature
from mixedtests.models.engines.crossed.covariance import CrossedCovariance
from mixedtests.models.engines.crossed.likelihood import EXACT, CrossedLikelihood, eliminate
from mixedtests.models.engines.crossed.products import Products, along, joined
from mixedtests.models.engines.curvature import linear_curvature
from mixedtests.models.interface import Fit, Model
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm

_STEP = 3e-5  # of a finite difference, in the natural scale of its direction


class CrossedModel(Model):
    """A model with any number of random terms."""

    def __init__(
        self, fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None, products: Products | None = None
    ) -> None:
        super().__init__(fixed, terms, units)
        self.products = products or Products(terms, self.blocks)
        self._with_fixed = self.products.transposed @ fixed

    def with_fixed(self, fixed: Floats) -> Self:
        return type(self)(fixed, self.terms, self.units, self.products)

    def check_identified(self) -> None:
        """The changes of V must stay independent beside X, which shows in what they do to a few random vectors."""
        products, shape = self.products, (self.n_rows, max(self.blocks.sizes) + 1)
        probes = self._off_fixed(np.random.default_rng(0).standard_normal(shape))
        sums, directions = (products.transposed @ probes)[None], self.blocks.directions
        moved = np.concatenate(
            [joined(factor.block(directions) @ factor.split(sums)) for factor in products.factors], axis=1
        )
        images = along(products.columns, moved)  # (n_directions, n_rows, n_probes)
        rows = self.blocks.entries[0]
        named = [(name, term.factor_name) for term in self.terms for name in term.names]
        owners = [named[row] for row in rows]
        # With fewer effects than residuals the error's variance stands apart, and sums by level tell the rest.
        if products.n_effects >= self.n_rows - self.n_fixed:
            whole, owners = np.concatenate([probes[None], images]), [("", ""), *owners]
            left = self._off_fixed(whole)
        else:
            whole = along(products.transposed, images)
            left = whole - self._with_fixed @ (self.fixed.T @ images)
        sizes = np.sqrt(np.einsum("dip,dip->d", whole, whole))
        images = left.reshape(len(left), -1) / np.maximum(sizes, 1e-300)[:, None]
        kept = orthonormalise(images.T, 1e-8, scale=1.0)[1]
        if not kept.all():
            name, factor = owners[kept.argmin()]
            raise ValueError(
                f"The data cannot identify the random term {name} of {factor}: nothing tells its variance from the "
                "error's, another random term's or the fixed effects. Drop it from random."
            )

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> Fit:
        if method == "vls":
            raise ValueError('method="vls" is for one factor with correlated terms. Use "reml" or "ml".')
        likelihood = self.likelihood(y[:, None], method == "reml")
        with np.errstate(all="ignore"):
            is_left = likelihood.total[0] > 1e-28 * (y @ y)
            optimum = likelihood.maximise(1e-10, advance) if is_left else None
            at = likelihood.at(optimum.point) if optimum else None
        least = 1e4 * EXACT if optimum and np.isnan(optimum.deviance[0]) else 10 * EXACT  # a search ends short of it
        if not optimum or not at or not at.sigma2[0] * likelihood.df > least * likelihood.total[0]:
            raise ValueError(
                "The model fits the response exactly, so there is no error variance to estimate. Check that the "
                "response varies within the finest factor and is not a copy of a covariate, or drop a random term."
            )
        if np.isnan(optimum.deviance[0]):
            raise ValueError("The fit did not converge. Drop the random terms that the data say least about.")
        return self.fit_at(likelihood, y, method, optimum.point[..., 0], at)

    def likelihood(self, responses: Floats, reml: bool) -> CrossedLikelihood:
        ols = self.fixed.T @ responses
        residuals = responses - self.fixed @ ols
        sums = (self.products.transposed @ residuals).T[..., None], np.einsum("ir,ir->r", residuals, residuals)
        df = self.n_rows - reml * self.n_fixed
        return CrossedLikelihood(self.products, self.blocks, reml, df, self._with_fixed, ols, *sums)

    def covariance(self, relative: Floats) -> CrossedCovariance:
        return CrossedCovariance(eliminate(self.products, self.blocks, relative[..., None]))

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        """The second are differences of the first, along rays that keep Ψ semidefinite."""

        def first(change: Floats | float) -> Floats:
            return eliminate(self.products, self.blocks, (relative + change)[..., None]).gradient()[0]

        directions, gradient = self.blocks.directions, first(0.0)
        n_levels = np.repeat([len(term.levels) for term in self.terms], self.blocks.sizes)
        values, vectors = self.blocks.eigen(gradient[..., None])
        axes = vectors[..., 0] * np.sqrt(_STEP * n_levels / np.maximum(values[:, 0], 1e-12))
        roots = [axes[:, a] + axes[:, b] * (a != b) for a, b in zip(*self.blocks.entries, strict=True)]
        rays = [np.outer(root, root) for root in roots]
        falls = [(3 * gradient - 4 * first(ray) + first(2 * ray)) / 2 for ray in rays]
        pairs = np.linalg.solve(*(np.einsum("mab,nab->mn", each, directions) for each in (rays, falls)))
        return np.einsum("mab,ab->m", directions, gradient), (pairs + pairs.T) / 2

    def curvature(self, fit: Fit) -> Curvature:
        return linear_curvature(fit)

    @property
    def footprint(self) -> int:
        products = self.products
        n_directions = len(self.blocks.directions)
        linked = sum(stage.factor.size * (products.n_random + products.n_tail) for stage in products.tables.chain)
        vectors = products.n_effects * (self.n_fixed + n_directions + 1)
        return max(self.n_rows, linked, products.n_tail**2, vectors, products.n_random**4)

    def _off_fixed(self, values: Floats) -> Floats:
        return values - self.fixed @ (self.fixed.T @ values)
