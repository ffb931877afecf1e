"""The standard deviations and correlations of a fit by name, and their intervals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, compress

import numpy as np
import pandas as pd
from scipy.special import chdtri, expit, logit, ndtri

from mixedtests.arrays import Bools, Floats
from mixedtests.models import stacks
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.profile import Region
from mixedtests.models.surface import Variances
from mixedtests.models.terms import blocks_of

_ZERO = 1e-4  # of an sd, in its unit
_FLAT = 100.0  # a standard error, on the profile's scale, that only a plateau of the likelihood gives
_ON_BOUNDARY = (
    'Wald\'s interval does not exist at a boundary or on a plateau, so it is NaN for {}. Use method="profile".'
)
_FAILED = 'The search for an end of {} failed, so that is NaN. Use method="bootstrap", or a simpler model.'

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Scale:
    """A monotone function, and the way `back` from it."""

    forth: Function
    back: Function


@dataclass(frozen=True)
class _Kind:
    """A parameter's `limits`, the scale of Wald's interval, and one for the profile that reaches any boundary."""

    limits: tuple[float, float]
    wald: _Scale
    profile: _Scale


_PLAIN, _LOG, _FISHER = _Scale(np.positive, np.positive), _Scale(np.log, np.exp), _Scale(np.arctanh, np.tanh)
_CORRELATION, _FREE = _Kind((-1, 1), _FISHER, _PLAIN), _Kind((-np.inf, np.inf), _PLAIN, _PLAIN)


def _positive(unit: float, power: float) -> _Kind:
    """Its `power` acts as a variance does, which the likelihood sees only beside a `unit` of others."""
    scale = _Scale(lambda value: np.log1p((value / unit) ** power), lambda g: unit * np.expm1(g) ** (1 / power))
    return _Kind((0, np.inf), _LOG, scale)


def _decaying(spacing: float) -> _Kind:
    """A correlation at one unit of time may be all but 0 or 1, so it is profiled as its range."""
    of_range = _positive(spacing, 1).profile
    scale = _Scale(lambda rho: of_range.forth(1 / np.abs(np.log(rho))), lambda g: np.exp(-1 / of_range.back(g)))
    return _Kind((0, 1), _FISHER, scale)


@dataclass(frozen=True)
class _Parameter:
    """A correlation of random terms is that of the sds in the rows `among`."""

    factor: str
    name: str
    kind: _Kind
    among: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each term's sds, then its correlations; the errors' parameters; and any dispersion."""

    state: Fitted

    def values(self, variances: Variances) -> Floats:
        """Shaped (n_parameters, n_points)."""
        model, errors, found = self.state.fit.model, self.state.errors, []
        for term, rows in zip(model.all_terms, blocks_of(model.all_terms).slices, strict=True):
            covariance = variances.sigma2 * stacks.congruent(variances.relative[rows, rows], term.to_named.T[..., None])
            sds = np.sqrt(np.maximum(np.einsum("aar->ar", covariance), 0))
            found += [sds, np.clip(covariance / (sds * sds[:, None] + 1e-300), -1, 1)[np.triu_indices(len(sds), 1)]]
        if errors:
            own = errors.values(np.diagonal(variances.relative)[:, sum(model.blocks.sizes) :], variances.sigma2)
            found += [
                np.sqrt(row) if name[:3] == "var" else row for (_, name), row in zip(errors.names, own, strict=True)
            ]
        elif not self.state.fit.scale:
            found.append(np.sqrt(variances.sigma2))
        return np.vstack([np.empty((0, len(variances.sigma2))), *found, np.exp(variances.shape)])

    @cached_property
    def estimates(self) -> Floats:
        """Those of the fit."""
        return self.values(self.state.fit.variance_parameters)[:, 0]

    def table(self, ends: Floats, notes: list[str]) -> pd.DataFrame:
        """With these `ends`, shaped (2, n_parameters)."""
        keys = [[each.factor for each in self._all], [each.name for each in self._all]]
        estimates = np.where(self._is_undefined, np.nan, self.estimates)
        columns = {"estimate": estimates, "lower": ends[0], "upper": ends[1]}
        table = pd.DataFrame(columns, pd.MultiIndex.from_arrays(keys, names=["factor", "parameter"]))
        table.attrs["notes"] = notes
        return table

    def wald(self, confidence: float) -> pd.DataFrame:
        """By the observed information, and the delta method."""
        scales = [each.kind.wald for each in self._all]
        region = self._region([*scales, *(each.kind.profile for each in self._all)])
        errors, spreads = np.split(region.errors(np.arange(2 * len(scales))), 2)
        reach = ndtri((1 + confidence) / 2) * errors * [[-1], [1]]
        ends = _each([scale.back for scale in scales], (_each([s.forth for s in scales], self.estimates) + reach).T).T
        is_out = self._at_limit | self._is_undefined | ~(spreads < _FLAT)
        return self.table(np.where(is_out, np.nan, ends), self._naming(_ON_BOUNDARY, is_out))

    def profile(self, confidence: float) -> pd.DataFrame:
        """Where an sd may be zero, its correlations may be anything, and need no search."""
        scales = [each.kind.profile for each in self._all]
        region, rise = self._region(scales), chdtri(1, 1 - confidence)
        limits = np.sort(_each([scale.forth for scale in scales], np.array([each.kind.limits for each in self._all])))
        ends = limits.copy()

        def search(chosen: Bools) -> None:
            which = np.flatnonzero(chosen).repeat(2)
            sides = np.resize([-1.0, 1.0], len(which))
            ends[chosen] = region.ends(which, sides, limits[chosen].ravel(), rise).reshape(-1, 2)

        search(np.array([not each.among for each in self._all], dtype=bool))
        search(np.array([bool(each.among) and ends[list(each.among), 0].all() for each in self._all], dtype=bool))
        ends = _each([scale.back for scale in scales], ends)
        ends = np.where(ends[:, :1] > ends[:, 1:], ends[:, ::-1], ends)
        return self.table(ends.T, self._naming(_FAILED, np.isnan(ends).any(axis=1)))

    def _region(self, scales: list[_Scale]) -> Region:
        """Its functions are the parameters on these `scales`, which may run through them more than once."""
        fit, rows = self.state.fit, np.arange(len(scales)) % len(self._all)
        surface, forth = fit.model.surface(fit), partial(_each, [scale.forth for scale in scales])
        return Region(surface, lambda points: forth(self.values(surface.variances(points))[rows]), fit.model.footprint)

    def on_boundary(self) -> list[str]:
        """The names of those whose estimates are."""
        return self._names(self._at_limit & ~self._is_undefined)

    def _names(self, chosen: Bools) -> list[str]:
        return [f"{each.name} for {each.factor}".removesuffix(" for Residual") for each in compress(self._all, chosen)]

    def _naming(self, note: str, chosen: Bools) -> list[str]:
        return [note.format(", ".join(self._names(chosen)))] if chosen.any() else []

    @cached_property
    def _is_undefined(self) -> Bools:
        """A term that does not vary has no correlations."""
        return np.array([self._at_limit[list(each.among)].any() for each in self._all], dtype=bool)

    @cached_property
    def _at_limit(self) -> Bools:
        kinds = [each.kind for each in self._all]
        values = np.column_stack([self.estimates, np.reshape([kind.limits for kind in kinds], (-1, 2))])
        scaled = _each([kind.profile.forth for kind in kinds], values)
        return np.abs(scaled[:, 1:] - scaled[:, :1]).min(axis=1) < _ZERO**2

    @cached_property
    def _all(self) -> list[_Parameter]:
        fit = self.state.fit
        found: list[_Parameter] = []
        for term in fit.model.all_terms:
            own = self.state.by_factor[term.factor_name].fit
            unit = np.sqrt(own.sigma2 / own.weights.mean())
            first, factor, names = len(found), term.factor_name, term.names
            for name, row in zip(names, term.to_named, strict=True):
                found.append(_Parameter(factor, f"sd({name})", _positive(unit * float(np.linalg.norm(row)), 2)))
            for a, b in combinations(range(len(names)), 2):
                found.append(_Parameter(factor, f"corr({names[a]}, {names[b]})", _CORRELATION, (first + a, first + b)))
        found += self._of_errors(self.estimates[len(found) :])
        if len(found) < len(self.estimates):
            found.append(_Parameter("Residual", "dispersion", _positive(*self.state.dispersion_unit)))
        return found

    def _of_errors(self, estimates: Floats) -> Iterator[_Parameter]:
        errors = self.state.errors
        names = errors.names if errors else [] if self.state.fit.scale else [("", "var(error)")]
        places = errors.errors.rows.places if errors and errors.errors.structure.is_continuous else None
        spacing = np.nan if places is None else np.ptp(places, axis=0).max() / len(places)
        # The last coefficient of either polynomial is a partial autocorrelation, and so lies between −1 and 1.
        last = {(arm, name.partition("(")[0]): (arm, name) for arm, name in names}
        for (arm, name), value in zip(names, estimates, strict=False):
            kinds = {
                "var": _positive(value / 10, 2),
                "corr": _CORRELATION if places is None else _decaying(spacing),
                "range": _positive(spacing, 1),
                "nugget": _Kind((0, 1), _Scale(logit, expit), _PLAIN),
                **dict.fromkeys(("constant", "proportion"), _positive(value / 10, 1)),
                **dict.fromkeys(("power", "exponent", "ar", "ma"), _FREE),
            }
            if (arm, name) in last.values():
                kinds |= dict.fromkeys(("ar", "ma"), _CORRELATION)
            shown = f"sd{name[3:]}" if name[:3] == "var" else name
            yield _Parameter("Residual", f"{shown} in {arm}" if arm else shown, kinds[name.partition("(")[0]])


def _each(functions: list[Function], rows: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.array([function(row) for function, row in zip(functions, rows, strict=True)]).reshape(rows.shape)
