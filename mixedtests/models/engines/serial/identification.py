"""Whether any response could determine a model's covariance, and if not, which part is to blame."""

from collections.abc import Sequence

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import orthonormalise
from mixedtests.data.labels import label_text
from mixedtests.models.engines.serial.covariance import Covariances, OneCovariance, Shape
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.nesting import generic
from mixedtests.models.terms import RandomTerm


def check_identified(shape: Shape, terms: Sequence[RandomTerm], fixed: Floats) -> str:
    """The changes of V must stay independent beside X and σ², which shows in what they do to a random vector.

    A random term may share some of its changes with the errors, as long as it has others and X hides none. V and all
    that follows from it are then identified, and the note that says so is returned.
    """
    errors, found = shape.errors, list[str | ValueError]()
    for rho in (0.5, 0.7, 0.3, 0.01) if errors.structure.n_ranges else (0.5,):  # not every range shows all there is
        rng = np.random.default_rng(0)
        theta = generic(errors, rho) + 0.05 * rng.standard_normal(errors.n_parameters)
        covariance = OneCovariance(Covariances(shape, np.eye(shape.n_random)[..., None], theta[None]))
        try:
            if np.isfinite(covariance.batch.logdet[0]) or not errors.structure.n_ranges:
                found.append(_overlap(covariance, terms, fixed, rng))
        except ValueError as fault:
            found.append(fault)
        if "" in found:
            return ""
    first = min(found, key=lambda each: isinstance(each, ValueError), default="")
    if isinstance(first, ValueError):
        raise first
    return first


def _overlap(covariance: OneCovariance, terms: Sequence[RandomTerm], fixed: Floats, rng: np.random.Generator) -> str:
    shape, errors = covariance.batch.shape, covariance.batch.shape.errors
    basis = np.linalg.qr(covariance.whiten(fixed))[0]
    probe = rng.standard_normal((len(fixed), 1))
    probe -= basis @ (basis.T @ probe)
    of_psi, of_theta = np.split(covariance.changes(probe, shape.axes)[:, 0], [shape.n_entries], axis=1)
    of_sigma = probe - of_psi @ np.einsum("maa->m", shape.blocks.directions)[:, None]  # the errors' share of V
    whole = np.hstack([of_sigma, of_theta, of_psi])
    whole = whole / np.maximum(np.linalg.norm(whole, axis=0), 1e-6)
    images = whole - basis @ (basis.T @ whole)
    if np.linalg.eigvalsh(images.T @ images)[0] > 1e-12:
        return ""
    kept, kept_in_whole = (orthonormalise(each, 1e-7, scale=1.0)[1][1:] for each in (images, whole))
    if kept.all():
        return ""
    if (first := int(kept.argmin())) < errors.n_parameters:
        raise ValueError(f"The data cannot identify {errors.terms}: {_cause(errors, first)}")
    owners = [(name, term.factor_name) for term in terms for name in term.names]
    name, factor = owners[shape.blocks.entries[0][first - errors.n_parameters]]
    adding = shape.blocks.firsts[shape.blocks.entries[0][kept[errors.n_parameters :]]]
    if len(set(adding)) == len(terms) and np.array_equal(kept, kept_in_whole):
        return (
            f"The data cannot tell {errors.terms} from the random term {name} of {factor} in every respect. The "
            "covariance of the rows is identified, and so are the fixed effects and their tests, but not its split."
        )
    raise ValueError(
        f"{errors.terms} and the random term {name} of {factor} imply the same covariances, so the data cannot "
        'identify both. Drop that term, as random="0" or a formula with no bar does, or choose another covariance.'
    )


def _cause(errors: Errors, parameter: int) -> str:
    arms = errors.rows.arms
    if errors.n_ratios <= parameter < errors.n_of_sds:
        varying = "the fitted values do" if errors.terms.follows_fit else "its covariate does"
        name = "variance_power" if errors.terms.variance_power else "variance"
        return f"{varying} not vary enough among rows that share a variance. Leave {name} out."
    if errors.structure.most_visits:
        for arm, (_, visits) in zip(arms.labels, errors.parts, strict=True):
            together = visits.patterns[0].any(axis=0)
            if len(apart := np.argwhere(np.triu(~together, 1))):
                before, after = map(label_text, errors.rows.visits.labels[apart[0]])
                among = f" of {errors.terms.covariance_by} = {label_text(arm)}" if len(arms) > 1 else ""
                return f"no subject{among} has both visit {before} and {after}. Merge visits, or choose a simpler one."
    return "too few rows are left beside the fixed terms for one of its parameters. Choose a simpler one."
