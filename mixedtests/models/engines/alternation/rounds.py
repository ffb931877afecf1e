"""Lindstrom and Bates's (1990) alternation: the variances of the tangent's model, then the mode at those variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.models.engines.alternation.faults import EXACT, NoFit, not_converged
from mixedtests.models.engines.alternation.layout import Layout, Point
from mixedtests.models.engines.alternation.modes import Penalised
from mixedtests.models.engines.alternation.tangent import Tangent
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.engines.working import linear_model
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.within import Within
from mixedtests.models.interface import Fit, Model
from mixedtests.models.optimise import Advance, minimise

_MOST_ROUNDS, _MOST_STEPS = 150, 8
_MOST_RECHECKED = 5000  # units, beyond which only the first round seeks other maxima of the variances
_HARDLY = 1e-6  # a variance, in units of the error's in a level's estimate
_CONVERGED = 1e-7  # the squared change of β in standard errors, and a tenth of that of a unit's curve in units of σ


class NamedVariances(NamedTuple):
    """A batch, with the batch first. For each term, `roots` are those of the covariance of its named effects over σ².

    `inverses` undo them, but take to zero what hardly varies. `theta` has the parameters of any `errors`.
    """

    roots: Sequence[Floats]
    inverses: Sequence[Floats]
    theta: Floats
    errors: Errors | None

    @classmethod
    def of_root(cls, model: Model, root: Floats, theta: Floats) -> "NamedVariances":
        """From a batch of roots of the Ψ of a tangent's model."""
        roots, inverses = [], []
        for term, rows in zip(model.terms, model.blocks.slices, strict=True):
            own, turned = root[:, rows, rows], root[:, rows, rows].swapaxes(1, 2)
            roots.append(term.to_named @ own)
            inverses.append(
                np.linalg.solve(turned @ own + _HARDLY * np.eye(len(term.names)), turned @ np.linalg.inv(term.to_named))
            )
        return cls(roots, inverses, theta, model.errors)

    @classmethod
    def of(cls, model: Model, relative: Floats) -> "NamedVariances":
        """From its parameters, as a fit has them."""
        order = sum(model.blocks.sizes)
        root = model.blocks.root(relative[:order, :order, None])[..., 0] if order else relative
        return cls.of_root(model, root[None], relative.diagonal()[None, order:])

    def relative(self, model: Model) -> Floats:
        """The first of the batch, for the model of another tangent."""
        found = np.diag(np.concatenate([np.zeros(sum(model.blocks.sizes)), self.theta[0]]))
        for term, own, root in zip(model.terms, model.blocks.slices, self.roots, strict=True):
            turned = np.linalg.solve(term.to_named, root[0])
            found[own, own] = turned @ turned.T
        return found

    def standardised(self, point: Point) -> list[Floats]:
        """The u that come nearest to its effects."""
        return [own @ inverse.swapaxes(1, 2) for own, inverse in zip(point.effects, self.inverses, strict=True)]


class TangentFit(NamedTuple):
    """The `working` fit is that of the `tangent`'s residuals."""

    tangent: Tangent
    working: Fit


@dataclass(frozen=True, eq=False)
class Alternation:
    """For one response. β may move along the columns of `free`, and `method` is that of the linear fits."""

    layout: Layout
    units: Subjects | None
    errors: Errors | None
    free: Floats
    y: Floats
    method: str

    def converge(self, point: Point, variances: NamedVariances | None = None, advance: Advance = None) -> TangentFit:
        """From a `point`, with any `variances` that are known to be near. Without, other maxima of those are sought."""
        is_checked, free = variances is not None or len(self._units) > _MOST_RECHECKED, self.free
        if variances:
            point = self.mode(point, variances, free)
        last, pace, size = None, 1.0, np.inf
        for _ in range(_MOST_ROUNDS):
            if advance:
                advance(1)
            tangent = Tangent.at(self.layout, point, free)
            model, residuals = self.linear(tangent, variances), tangent.residuals(self.y)
            if not residuals @ residuals > 1e-22 * (self.y @ self.y):
                raise ValueError(EXACT)
            if not variances:
                model.check_identified()
            likelihood = model.likelihood(residuals[:, None], self.method == "reml")
            tolerance = 1e-9 if size < 1e-3 else min(size / 100, 1e-2)  # only a round with the first can be the last
            optimum = variances and minimise(likelihood, variances.relative(model)[..., None], tolerance)
            if not optimum or np.isnan(optimum.deviance[0]):
                optimum = likelihood.maximise(tolerance)
            if np.isnan(optimum.deviance[0]):
                raise NoFit(_NO_VARIANCES)
            working = model.fit_at(likelihood, residuals, self.method, optimum.point[..., 0])
            variances, free = NamedVariances.of(model, working.relative), tangent.fixed[1]

            mode = self.mode(point, variances, free)
            change = self._change(tangent, mode) / np.sqrt(working.sigma2)
            of_beta = working.coef @ np.linalg.solve(working.coef_covariance, working.coef)
            size = float(max(of_beta, change @ change / 10 / len(self._units)))
            if size < _CONVERGED and tolerance < 1e-5:
                rival = None if is_checked else likelihood.maximise(1e-3)
                if not rival or not rival.deviance[0] < working.deviance - 1e-2:
                    return TangentFit(tangent, working)
                variances, last, pace = NamedVariances.of(model, rival.point[..., 0]), None, 1.0
                mode, is_checked = self.mode(point, variances, free), True
            if last is not None:  # the secant's step, for rounds that swing to and fro or creep
                pace = float(
                    np.clip(pace * (last @ (last - change)) / ((last - change) @ (last - change) + 1e-300), 0.1, 2)
                )
            point, last = point.towards(mode, pace), change
            if not np.isfinite(self.layout.values(point)).all():
                point = mode
        raise not_converged(self.layout, point.beta[0], free @ working.coef, free @ working.coef_covariance @ free.T)

    def held(self, point: Point, variances: NamedVariances) -> TangentFit:
        """At a `point` and these `variances`, with nothing fitted but the tangent's coefficients and σ²."""
        tangent = Tangent.at(self.layout, point, self.free)
        model, residuals = self.linear(tangent, variances), tangent.residuals(self.y)
        likelihood = model.likelihood(residuals[:, None], self.method == "reml")
        return TangentFit(tangent, model.fit_at(likelihood, residuals, self.method, variances.relative(model)))

    def linear(self, tangent: Tangent, variances: NamedVariances | None) -> Model:
        """The tangent's model. Its θ means what that of the `variances` does."""
        plain = linear_model(tangent.fixed[0], tangent.terms, self.units)
        errors = variances.errors if variances else self.errors
        return SerialModel(plain, errors.sized(tangent.values / self.layout.scales)) if errors else plain

    def mode(self, point: Point, variances: NamedVariances, free: Floats) -> Point:
        """A point much nearer to it than this one."""
        return (
            self.penalised(variances, free)
            .mode(point.beta, variances.standardised(point), _CONVERGED / 10, _MOST_STEPS)
            .point
        )

    def penalised(self, variances: NamedVariances, free: Floats) -> Penalised:
        """The problem whose answer that is."""
        whiten = Within(variances.errors, variances.theta).whiten if variances.errors else np.asarray
        return Penalised(self.layout, self.y, self._units, variances.roots, whiten, free)

    @property
    def _units(self) -> Subjects:
        """Without effects, all the rows stand or fall together."""
        return self.units if self.units and self.layout.terms else Subjects.single(len(self.y))

    def _change(self, tangent: Tangent, mode: Point) -> Floats:
        """That of the curve, to first order."""
        old = tangent.point
        effects = [new - own for new, own in zip(mode.effects, old.effects, strict=True)]
        change = tangent.columns @ (mode.beta - old.beta)[0]
        for term, shares in zip(self.layout.terms, self.layout.shares(Point(old.beta, effects)), strict=True):
            change += np.einsum("nq,nq->n", shares[0], tangent.slopes[:, term.owners])
        return change


_NO_VARIANCES = (
    "The fit did not converge: the variances of the curve's tangent have no maximum. Drop the random effects that the "
    "data say least about, or choose simpler errors."
)
