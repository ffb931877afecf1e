"""The mean over all subjects, which a link makes other than that of a typical one."""

import numpy as np
from scipy.special import roots_hermitenorm

from mixedtests.arrays import Floats
from mixedtests.models.families.distributions import Family

_N_NODES = 80


def marginal_mean(family: Family, eta: Floats, variances: Floats) -> Floats:
    """That of one trial, where η has normal effects of these variances added to it."""
    nodes, weights = roots_hermitenorm(_N_NODES)
    mean = np.zeros(eta.shape)
    sds = np.sqrt(np.maximum(variances, 0))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        mean += weight * family.mean(eta + node * sds)
    return mean
