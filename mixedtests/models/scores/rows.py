"""The score test of each row of a table.

Under max-T, a row's replicate counts as extreme if its own statistic is, or that of any other row under the same
signs (Westfall and Young 1993). The row is at its null and the others at their estimates. So it does not matter which
of their nulls are true, and the intervals that come of it hold together.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference.curved import FARTHEST
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.hypothesis import Hypothesis, Null
from mixedtests.inference.multiplicity import SEPARATE
from mixedtests.models.scores.guards import REWEIGHTED, SCORE_GUARDS, Rearranging, rearranging
from mixedtests.models.scores.inversion import Inversion, Level
from mixedtests.models.scores.nulls import Held, Nulls, rotation_of
from mixedtests.models.scores.outcomes import ScoreTest
from mixedtests.models.scores.relabel import Arms
from mixedtests.resampling import Resampler, Tabulated
from mixedtests.resampling.combining import components
from mixedtests.resampling.pvalue import pvalue
from mixedtests.thresholds import FEWEST_TO_FLIP, MOST_TO_REFIT, SURE_FROM

_GUARDED = {
    "relabelled": "Some p-values are at least those of the guard which relabels subjects.",
    "shuffled": "The errors are skewed, so some p-values are at least those of shuffles within subjects.",
    "permuted": "The errors are skewed, so some p-values are at least those of shuffles over all rows.",
    "reweighted": REWEIGHTED.format("some p-values are at least those"),
    "sandwich": "Some estimates rest on few subjects, so their p-values are at least those of the CR2 sandwich test.",
}
_TOO_FEW = (
    f"Some estimates rest on fewer than {FEWEST_TO_FLIP} subjects, whose flips cannot reach 5%. For those, only the "
    'model can give a small p-value: leave df at "auto".'
)
_UNBOUNDED = "Some intervals have no end, as the replicates are too few to reject at their level. That takes {}."


@dataclass(frozen=True, eq=False)
class _Tested:
    """One null of one row."""

    held: Held
    test: ScoreTest

    @property
    def ratio(self) -> float:
        """The signed root of the statistic."""
        tests = self.test.tests
        size = abs(tests.scores.observed[0]) if tests.side else np.sqrt(tests.scores.observed[0])
        return float(np.copysign(size, tests.whitened.coef[-1, 0] * tests.whitened.triangle[-1, -1, 0]))


@dataclass(frozen=True, eq=False)
class RowTests:
    """Tests on one fit from one seed. What their reader should know gathers in `notes`, and in `guards`."""

    nulls: Nulls
    resampler: Resampler
    notes: dict[str, None] = field(default_factory=dict)
    guards: dict[str, None] = field(default_factory=dict)

    def joint(self, rows: Floats) -> tuple[float, float]:
        """The statistic and the p-value of the hypothesis that these independent contrasts are zero."""
        test = self._tested(rows, rows, Null(0.0, 0)).test
        return float(test.tests.scores.observed[0]), self._pvalue(test, Level(0, [0]))

    def figures(self, hypothesis: Hypothesis, family: Estimands) -> Floats:
        """Each row's `df`, which is NaN, its `statistic`, `pvalue`, `lower` and `upper`."""
        size, is_joint = len(family.index), hypothesis.adjust not in SEPARATE
        separate = SEPARATE["none" if is_joint else hypothesis.adjust]
        alpha, sides = separate.alpha(hypothesis.alpha, size), [null.side for null in hypothesis.nulls]
        leaders = cache(partial(self._leaders, family.jacobian))
        values, figures = self._values(hypothesis, family), np.full((size, 5), np.nan)
        for at, (row, offset) in enumerate(zip(family.jacobian, family.offsets, strict=True)):
            linear = row if family.linear is None else family.linear[at]
            nulls = list(map(Null, values[:, at] - offset, sides))
            tested = {null: self._tested(row[None], linear[None], null) for null in nulls}
            guards = [rearranging(each.test) for each in tested.values()]
            level = Level(alpha, sides)
            if is_joint and size > 1:
                keys = [(guard, side) for guard in {None, *guards} for side in sides]
                level = Level(alpha, sides, {key: _without(at, *leaders(*key)) for key in keys}, size)
            found, _, ratio = max((self._pvalue(t.test, level), -abs(t.ratio), t.ratio) for t in tested.values())
            held, guard = {null: each.held for null, each in tested.items()}, next(filter(None, guards), None)
            ends = self._inversion.agreeing(row, level, guard, held, found)
            figures[at, 1:] = ratio, found, *(offset + ends)
        if np.isinf(figures[:, 3:]).sum() > size * (sides in ([1], [-1])):
            is_enumerated = 2.0 ** min(len(self.nulls.units), 99) <= self.resampler.n_resamples
            remedy = "more subjects" if is_enumerated else "a larger n_resamples, or more subjects"
            self.notes[_UNBOUNDED.format(remedy)] = None
        figures[:, 2:] = np.column_stack(
            [separate.pvalues(figures[:, 2]), *map(family.from_test_scale, figures[:, 3:].T)]
        )
        return figures

    @staticmethod
    def _values(hypothesis: Hypothesis, family: Estimands) -> Floats:
        """Those of each null and row. One that is out of reach is tested at the furthest that is not."""
        values = np.array([family.to_test_scale(null.value) for null in hypothesis.nulls])
        for at, each in enumerate(family.curved):
            reach = FARTHEST * each.error
            values[:, at] = values[:, at].clip(each.estimate - reach, each.estimate + reach)
        return values

    @cached_property
    def _inversion(self) -> Inversion:
        return Inversion(self.nulls, self.resampler)

    def _tested(self, rows: Floats, linear: Floats, null: Null) -> _Tested:
        """With many subjects the null's covariance changes the statistic little, and is not fitted for a sure case."""
        nulls, rotation, values = self.nulls, rotation_of(rows), np.full(len(rows), null.value)
        model = nulls.full.model
        arms = Arms.of_contrasts(nulls.panel, nulls.design, linear, model, bool(null.side))

        def under(held: Held) -> _Tested:
            return _Tested(held, nulls.score_test(held, rotation, len(rotation) - len(rows), arms, null.side))

        if model.is_linear and len(nulls.units) >= MOST_TO_REFIT:
            quick = under(nulls.held(rows, values, refit=False))
            if abs(quick.ratio) > SURE_FROM and not quick.test.sandwich:
                return quick
        return under(nulls.held(rows, values))

    def _pvalue(self, test: ScoreTest, level: Level) -> float:
        """The largest of the flips' and the guards'."""
        guards, side = components(SCORE_GUARDS, test), test.tests.side
        self.notes.update(dict.fromkeys(_GUARDED[each.name] for each in guards))
        self.guards.update(dict.fromkeys(each.words for each in guards))
        if test.n_informative < FEWEST_TO_FLIP:
            self.notes[_TOO_FEW] = None
        found = []
        for part, scheme in [(test.part, None), *((each.test, rearranging(test)) for each in guards)]:
            if isinstance(part, Tabulated):
                found.append(min(level.size * part.pvalue, 1.0))
                continue
            (observed,), (null,) = part.observed.values(), self.resampler.null(part)
            if (rivals := level.rivals.get((scheme, side))) is not None:
                null = np.maximum(null, rivals if side else rivals**2)
            found.append(pvalue(observed, null, self.resampler.blocks(part).exact))
        return max(found)

    def _leaders(self, rows: Floats, guard: Rearranging | None, side: int) -> tuple[Floats, Floats, Floats]:
        """In each replicate, the row with the largest statistic, that statistic, and the second largest."""
        ratios = np.array([self._inversion.free.replicates(row, guard).ratios for row in rows])
        ratios = side * ratios if side else np.abs(ratios)
        second, first = np.sort(ratios, axis=0)[-2:]
        return ratios.argmax(axis=0), first, second


def _without(at: int, leaders: Floats, first: Floats, second: Floats) -> Floats:
    return np.where(leaders == at, second, first)
