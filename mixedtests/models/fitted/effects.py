"""How well the data determine the random effects, and sums of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.limits import batches
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.interface import Fit


@dataclass(frozen=True, eq=False)
class Sums:
    """Some sums z′b. By term of the `fit`, `levels` has each sum's level, or −1, and `loads` its z as a column."""

    fit: Fit
    levels: list[Ints]
    loads: list[Floats]

    def variances(self) -> Floats:
        """Those given the data and β: z′Ψz − c′V⁻¹c in units of σ², where c = ZΨz."""
        terms, slots = self.fit.model.terms, self._slots()
        weights = self._weights()
        found = np.sum([(each * own).sum(axis=0) for each, own in zip(self.loads, weights, strict=True)], axis=0)
        for some in batches(slots.max(initial=-1) + 1, self.fit.model.n_rows):
            chosen = np.flatnonzero((slots >= some.start) & (slots < some.stop))
            columns = slots[chosen] - some.start
            covariances = np.zeros((self.fit.model.n_rows, columns.max() + 1))
            for term, levels, own in zip(terms, self.levels, weights, strict=True):
                effects = np.zeros((len(own), len(term.levels), covariances.shape[1]))
                is_known = levels[chosen] >= 0
                effects[:, levels[chosen][is_known], columns[is_known]] = own[:, chosen[is_known]]
                covariances += term.expand(effects)
            solved = self.fit.covariance.solve(covariances)
            for term, levels, own in zip(terms, self.levels, weights, strict=True):
                found[chosen] -= (own[:, chosen] * term.project(solved)[:, levels[chosen], columns]).sum(axis=0)
        return self.fit.sigma2 * np.maximum(found, 0)

    def offsets(self) -> Floats:
        """c′V⁻¹X, by which each sum's prediction makes up for an error in β."""
        solved = self.fit.covariance.solve(self.fit.model.fixed)
        parts = zip(self.fit.model.terms, self.levels, self._weights(), strict=True)
        return np.sum([np.einsum("as,asp->sp", own, term.project(solved)[:, at]) for term, at, own in parts], axis=0)

    def _weights(self) -> list[Floats]:
        """Ψz, which is zero for a sum without a level."""
        parts = zip(self.fit.by_term, self.levels, self.loads, strict=True)
        return [block @ np.where(levels >= 0, loads, 0) for (_, block), levels, loads in parts]

    def _slots(self) -> Ints:
        """The vector c of each sum, or −1 if it is zero. Sums within different independent units can share one."""
        units, terms = self.fit.model.units, self.fit.model.terms
        is_known = np.array(self.levels) >= 0
        owners = np.zeros(is_known.shape, dtype=np.intp)
        if units:
            own = np.array([term.levels.owners(units)[at] for term, at in zip(terms, self.levels, strict=True)])
            own = np.where(is_known, own, (own * is_known).max(axis=0))
            owners = owners if np.ptp(own, axis=0).any() else own
        codes = (owners[0] + 1) * is_known.any(axis=0)
        ranks = Subjects(codes, np.arange(codes.max(initial=0) + 1)).ranks(1.0 * np.arange(len(codes)))
        return np.where(codes > 0, ranks, -1)


def effects_table(state: Fitted, factor: str) -> pd.DataFrame:
    """Those of one factor, by level and term."""
    fit, found = state.fit, state.factors[factor]
    n_levels, start, levels, loads = len(found.levels), 0, [], []
    for term in fit.model.terms:
        is_own = term.factor_name == factor
        columns = np.zeros((len(term.columns), len(found.names)))
        if is_own:
            columns[:, start : start + len(term.names)] = term.to_named.T
            start += len(term.names)
        levels.append(np.repeat(np.arange(n_levels) if is_own else np.full(n_levels, -1), len(found.names)))
        loads.append(np.tile(columns, n_levels))
    fixed = dict(zip(state.design.names, state.coef, strict=True))
    own = found.effects + [fixed.get(name, 0.0) for name in found.names]
    figures = {"estimate": found.effects.ravel(), "se": np.sqrt(Sums(fit, levels, loads).variances())}
    keys = [[factor], found.levels.index, found.names]
    index = pd.MultiIndex.from_product(keys, names=["factor", "level", "term"])
    return pd.DataFrame(figures | {"coefficient": own.ravel()}, index)
