"""Responses that are drawn from a fitted curve, and the bias that they show in Lindstrom and Bates's estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import batches
from mixedtests.models.engines.alternation.layout import Point
from mixedtests.models.engines.alternation.modes import Penalised
from mixedtests.models.engines.alternation.rounds import Alternation, NamedVariances
from mixedtests.models.errors.within import Within

_N_PAIRS, _MOST_STEPS = 8, 6
_TOLERANCE = 1e-3  # of a subject's sum of squares, in units of σ²


@dataclass(frozen=True, eq=False)
class Population:
    """Subjects with the designs of the `alternation`, whose true coefficients, variances and error sd are these."""

    alternation: Alternation
    beta: Floats
    variances: NamedVariances
    sd: float

    def normals(self, rng: np.random.Generator, n_responses: int) -> tuple[list[Floats], Floats]:
        """Each term's effects, and the errors, all of variance 1."""
        shapes = [(n_responses, len(term.levels), len(term.names)) for term in self.alternation.layout.terms]
        return list(map(rng.standard_normal, shapes)), rng.standard_normal((n_responses, len(self.alternation.y)))

    def drawn(self, effects: Sequence[Floats], errors: Floats) -> tuple[Floats, Floats]:
        """The curves and the errors of the responses that such draws give."""
        with np.errstate(all="ignore"):
            curves = self._curves([self.sd * each for each in effects], len(errors))
            within = self._within(curves)
            return curves, self.sd * (within.colour(errors[..., None])[..., 0] if within else errors)

    def bias(self, predicted: Point) -> Floats:
        """That of β: the mean of the step that a round would take from the truth.

        A tangent is taken at effects that depend on the errors, so the step's mean is not zero, and more subjects do
        not shrink it. Each subject's effects are drawn about its `predicted` ones, so an arm keeps its own spread. They
        and the errors come with both signs, which cancels all that is linear. The draws have a seed of their own.
        """
        rng, known, steps = np.random.default_rng(0), self.variances.standardised(predicted), []
        for some in batches(_N_PAIRS, 16 * self.alternation.layout.columns.size):
            (effects, errors), (_, fresh) = (self.normals(rng, some.stop - some.start) for _ in range(2))
            errors, fresh = errors[:, self._ranks], fresh[:, self._ranks]
            with np.errstate(all="ignore"):
                found = self._mode(effects, errors)[2]
                effects = [new + (own - guess) / self.sd for new, own, guess in zip(effects, known, found, strict=True)]
                paired = [np.vstack([own, -own]) for own in effects]
                problem, beta, found = self._mode(paired, np.vstack([fresh, -fresh]))
                steps.append(replace(problem, free=np.eye(self.beta.size)).step(beta, found).beta)
        return np.vstack(steps).mean(axis=0)

    @cached_property
    def _ranks(self) -> Ints:
        """Each row's place in an order that is the same whatever the input's."""
        layout = self.alternation.layout
        keys = [
            *(layout.table.levels(name)[0] for name in layout.mean.columns),
            *(t.levels.codes for t in layout.terms),
        ]
        return np.argsort(np.lexsort([self.alternation.y, *keys]))

    def _mode(self, effects: Sequence[Floats], errors: Floats) -> tuple[Penalised, Floats, Sequence[Floats]]:
        """The problem of each response, with the true β and the most likely u.

        A subject whose drawn curve is not finite could not have been in the data, and a typical one stands in.
        """
        terms, units = self.alternation.layout.terms, self.alternation.units
        assert units
        is_possible = np.isfinite(units.sum(np.add(*self.drawn(effects, errors)).T)).T
        effects = [own * is_possible[:, t.levels.owners(units), None] for own, t in zip(effects, terms, strict=True)]
        problem = replace(
            self.alternation.penalised(self.variances, self.beta.T[:, :0]), y=np.add(*self.drawn(effects, errors))
        )
        beta, standard = self.beta.repeat(len(errors), axis=0), [self.sd * each for each in effects]
        for _ in range(2 if self.variances.errors and self.variances.errors.terms.follows_fit else 1):
            within = self._within(self._curves(standard, len(errors)))
            problem = replace(problem, whiten=within.whiten if within else np.asarray)
            standard = list(problem.mode(beta, standard, _TOLERANCE * len(units), _MOST_STEPS).standard)
        return problem, beta, standard

    def _curves(self, standard: Sequence[Floats], n_responses: int) -> Floats:
        effects = [each @ root[0].T for each, root in zip(standard, self.variances.roots, strict=True)]
        return self.alternation.layout.values(Point(self.beta.repeat(n_responses, axis=0), effects))

    def _within(self, curves: Floats) -> Within | None:
        if not (errors := self.variances.errors):
            return None
        rows = replace(errors.rows, sizes=curves / self.alternation.layout.scales) if errors.terms.follows_fit else None
        return Within(errors, self.variances.theta.repeat(len(curves), axis=0), rows)
