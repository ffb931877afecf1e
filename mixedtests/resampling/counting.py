"""The p-values of one analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mixedtests.arrays import Floats
from mixedtests.resampling.analysis import Analysis
from mixedtests.resampling.blocks import Resampler
from mixedtests.resampling.combining import Component, TailGuards, combine, decisive
from mixedtests.resampling.parts import Part, Tabulated
from mixedtests.resampling.pvalue import mid_pvalue, pvalue
from mixedtests.resampling.tails import Found


@dataclass
class Counts:
    """Each statistic with its p-value, in `rows`; any mid-p values; and the main statistic's replicates."""

    analysis: Analysis
    resampler: Resampler
    rows: dict[str, tuple[float, float]] = field(default_factory=dict)
    mid_pvalues: dict[str, float] = field(default_factory=dict)
    null: Floats | None = None
    guards: dict[str, str] = field(default_factory=dict)  # those of the main statistic that ran, in words

    def run(self) -> tuple[Component | None, float, list[str]]:
        """Any guard that decides, the p-value, and the guards' reasons. Each test keeps its own p-value in `rows`."""
        analysis, main = self.analysis, self.analysis.name
        for part in analysis.parts:
            self.rows |= self._count(part)
        for name in [name for name in self.rows if name != main]:
            self._combine(name, list)
        found = self._combine(main, analysis.tail_guard or list)
        guard, self.guards = decisive(found), {each.name: each.words for each in found if each}
        return guard, float(found[guard].pvalue), [each.reason for each in found if each and each.reason]

    def row(self, part: Part) -> tuple[float, float]:
        """The statistic and the p-value of a part that has one."""
        (row,) = self._count(part).values()
        return row

    def n_random(self, part: Part) -> int:
        """The replicates of a part that are left to chance."""
        return 0 if isinstance(part, Tabulated) or self.resampler.blocks(part).exact else self.resampler.n_resamples

    def _combine(self, name: str, tail_guards: Callable[[], TailGuards]) -> dict[Component | None, Found]:
        """A row that stands for a hypothesis gets the p-value of that, and its test's own moves to a further row."""
        found = combine(self._found(name), self.analysis.guards_of(name), tail_guards, self._guard)
        if any(guard and (guard.of or name != self.analysis.name) for guard in found):
            self.rows[f"{name}_alone"] = self.rows[name]
            self.rows[name] = self.rows[name][0], found[decisive(found)].pvalue
        return found

    def _found(self, name: str) -> Found:
        return Found(self.rows[name][1], name)

    def _guard(self, guard: Component) -> Found:
        if guard.name not in self.rows:
            self.rows[guard.name] = self.row(guard.test)
        return self._found(guard.name)

    def _count(self, part: Part) -> dict[str, tuple[float, float]]:
        if isinstance(part, Tabulated):
            return {part.name: (part.statistic, part.pvalue)}
        rows, exact = {}, self.resampler.blocks(part).exact
        for (name, observed), values in zip(part.observed.items(), self.resampler.null(part), strict=True):
            rows[name] = observed, pvalue(observed, values, exact)
            if name in part.discrete:
                self.mid_pvalues[f"{name}_mid_pvalue"] = float(mid_pvalue(observed, values, exact))
            if name == self.analysis.name and part is self.analysis.main:
                self.null = values.copy()
                self.null.setflags(write=False)
        return rows
