"""The p-values of fitted outcomes, and what the step-down needs of their replicates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.batch.adjust import Exceedances, to_common_scale
from mixedtests.batch.fitting import Fitted, Row
from mixedtests.limits import slices
from mixedtests.resampling import Analyses, Resampler, Tabulated
from mixedtests.resampling.blocks import Blocks, spawn
from mixedtests.resampling.combining import Component, TailGuards, as_components, combine, decisive
from mixedtests.resampling.parts import Part
from mixedtests.resampling.pvalue import resampling_notes, tail_share, tie_tolerance
from mixedtests.resampling.tails import ERROR, ERROR_OF_TAIL_GUARDS, Found, Tail, near_floor

_CACHED = 2**15  # the statistics that are worked on at once, few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class ReplicateCounter:
    """`joint` gives the replicates over which the largest statistic is taken, if it is."""

    resampler: Resampler
    n_outcomes: int
    joint: Blocks | None = None

    def __call__(self, fitted: Fitted) -> tuple[list[Row], list[Exceedances]]:
        rows, exceedances = list(fitted.refused), []
        for row, analysis in fitted.tabulated:
            guards, tail_guard = analysis.guards_of(analysis.name), analysis.tail_guard or list
            if shown := analysis.reported(self._conclude(row, self._found(analysis.main), guards, tail_guard, {})):
                row.statistic = shown.statistic
            rows.append(row)
        for members, analyses in fitted.batches:
            exceedances += self._count(members, analyses)
            rows += members
        return rows, exceedances

    def _count(self, rows: list[Row], analyses: Analyses) -> list[Exceedances]:
        blocks, nulls, found = self._first_pass(analyses)
        of_guards = {name: self._first_pass(each)[2] for name, each in analyses.shared_guards.items()}
        is_noted = np.isnan(nulls.sum(axis=1)) | blocks.exact
        for at, row in enumerate(rows):
            if is_noted[at]:
                notes = resampling_notes(nulls[at], blocks.exact, is_final=blocks.exact)
                row.notes = " ".join([row.notes, *notes]).strip()
            guards = as_components(analyses.guards(at) if analyses.guards else None)
            tail_guard = partial(analyses.tail_guard, at) if analyses.tail_guard else list
            self._conclude(row, found[at], guards, tail_guard, {name: each[at] for name, each in of_guards.items()})
        return [self._exceedances(rows, analyses.observed, nulls, blocks, self.joint)] if self.joint else []

    def _first_pass(self, analyses: Analyses) -> tuple[Blocks, Floats, list[Found | Tail]]:
        """The replicates of all outcomes on the same draws, and what those say of each."""
        blocks, observed = self.resampler.blocks(analyses.part(0)), analyses.observed
        nulls = np.empty((len(observed), blocks.n_replicates))
        for start in blocks.starts:
            draws = np.asfortranarray(blocks.draw(start))  # the statistics run along the replicates
            for some in slices(len(nulls), _CACHED // 2 // len(draws)):
                nulls[some, start : start + len(draws)] = analyses.statistics(some, draws)
        runs = slices(len(nulls), _CACHED // nulls.shape[1])
        thresholds, pvalues = np.hstack([_counted(observed[some], nulls[some], blocks) for some in runs])
        found: list[Found | Tail] = list(map(Found, pvalues.tolist(), repeat(_method(blocks))))
        for at in () if blocks.exact else np.flatnonzero(near_floor(pvalues, blocks.n_replicates)).tolist():
            found[at] = Tail(analyses.part(at), thresholds[at], self.resampler, self.n_outcomes, pvalue=pvalues[at])
        return blocks, nulls, found

    def _conclude(
        self,
        row: Row,
        own: Found | Tail,
        guards: list[Component],
        tail_guard: Callable[[], TailGuards],
        counted: Mapping[str, Found | Tail],
    ) -> Component | None:
        """Fill in the row, and return any guard that decides. Some guards may have been `counted` already."""

        def count(guard: Component) -> Found | Tail:
            return counted.get(guard.name) or self._found(
                guard.test, ERROR if guard in guards else ERROR_OF_TAIL_GUARDS
            )

        found = combine(own, guards, tail_guard, count)
        row.pvalue, row.pvalue_method = found[deciding := decisive(found)]
        for guard in filter(None, found):
            row.notes = row.notes if guard in guards else f"{row.notes} {guard.reason}".strip()
            # A guard with so few resamples could never pass Holm's adjustment, whatever the effect.
            if isinstance(guard.test, Tabulated) or guard.test.scheme.n_distinct >= 20 * self.n_outcomes:
                row.guard_pvalue = np.fmax(row.guard_pvalue, found[guard].pvalue)
        return deciding

    def _found(self, part: Part, error: float = ERROR) -> Found | Tail:
        if isinstance(part, Tabulated):
            return Found(1.0 if np.isnan(part.pvalue) else part.pvalue, "formula")  # without one, it cannot reject
        blocks = self.resampler.blocks(part)
        null = replace(self.resampler, n_jobs=1, verbose=False).null(part)
        threshold, pvalue = _counted(np.array([*part.observed.values()]), null, blocks)[:, 0]
        if near_floor(pvalue, blocks.n_replicates) and not blocks.exact:
            return Tail(part, threshold, self.resampler, self.n_outcomes, error)
        return Found(float(pvalue), _method(blocks))

    def _exceedances(self, rows: list[Row], observed: Floats, nulls: Floats, own: Blocks, joint: Blocks) -> Exceedances:
        """Simulated draws would make all outcomes move as one, and undo the adjustment, so they are shuffled."""
        runs = slices(len(rows), _CACHED // nulls.shape[1])
        scores = np.concatenate([to_common_scale(observed[some], nulls[some]) for some in runs])
        for row, score in zip(rows, scores.tolist(), strict=True):
            row.score = score
        if own.scheme.keeps_dependence and own.n_replicates == joint.n_replicates:
            return Exceedances.find(scores, nulls)
        size = max(own.n_replicates, joint.n_replicates)
        orders = (spawn(own.entropy, row.position, 0).permutation(size)[: joint.n_replicates] for row in rows)
        return Exceedances.find(scores, [null[order % len(null)] for null, order in zip(nulls, orders, strict=True)])


def _counted(observed: Floats, nulls: Floats, blocks: Blocks) -> Floats:
    """Two rows: the least value that counts as extreme, and the p-value."""
    thresholds = observed - tie_tolerance(observed, nulls)
    counts = blocks.n_replicates - (nulls < thresholds[:, None]).sum(axis=1)
    return np.array([thresholds, tail_share(counts, blocks.n_replicates, blocks.exact)])


def _method(blocks: Blocks) -> str:
    return "enumeration" if blocks.exact else "replicates"
