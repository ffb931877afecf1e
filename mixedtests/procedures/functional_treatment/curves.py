"""Subjects' curves in their arms, with each way to a null distribution."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.procedures.functional_treatment import tapered
from mixedtests.procedures.functional_treatment.factors import Layout
from mixedtests.procedures.functional_treatment.omnibus import omnibus_test
from mixedtests.procedures.functional_treatment.permutations import permutation_tests, views
from mixedtests.resampling import Tabulated


@dataclass(frozen=True, eq=False)
class ArmCurves:
    """The curves as `scores`, and with their ends filled in flat, beside the test's parameters of the same names."""

    scores: Floats
    flat_ended: Floats
    layout: Layout
    contrast: Floats
    effect: str
    statistic: str
    method: str
    window: int | None
    blocks: Any

    @property
    def stretches(self) -> list[slice]:
        """The big blocks of times."""
        sizes = None if self.blocks is None else (int(self.blocks[0]), self.blocks[1])
        return tapered.big_blocks(sizes, self.scores.shape[1])

    def relabelled(self) -> list[Any]:
        """The permutation tests of all the effects."""
        parts = permutation_tests(self.scores, self.flat_ended, self.layout, self.contrast, self.method == "auto")
        if self.statistic != "omnibus":
            return parts
        raw, _, centred = views(self.scores, self.layout)
        return [omnibus_test([raw, centred] if self.effect == "simple" else [centred], self.layout.codes), *parts]

    def up_to_a_lag(self) -> list[Tabulated]:
        """The paper's tests for weak dependence."""
        return self._tapered(partial(tapered.weak, self.window))

    def within_blocks(self) -> list[Tabulated]:
        """Those for long-range dependence."""
        return self._tapered(partial(tapered.long_range, self.stretches))

    def _tapered(self, taper: Any) -> list[Tabulated]:
        layout = self.layout
        if layout.sizes.min() < tapered.FEWEST and self.effect != "main":
            raise ValueError(
                f"method={self.method!r} needs at least {tapered.FEWEST} subjects an arm to estimate this effect's "
                f'variance, but {layout.labels[layout.sizes.argmin()]} has {layout.sizes.min()}. Use effect="main" '
                'or method="auto", which work from 2.'
            )
        parts = tapered.tapered_tests(taper, self.scores, layout, self.contrast)
        if any(part.name == self.effect and np.isnan(part.statistic) for part in parts):
            raise ValueError(f'The variance estimate of method={self.method!r} is not positive. Use method="auto".')
        return parts
