"""Which models of the errors a schedule of visits allows, so that a note offers only those."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.limits import MAX_UNSTRUCTURED_VISITS
from mixedtests.models.errors.reading import counts_shared_visits


def serial_covariance(subjects: Subjects, times: Floats | None) -> str | None:
    """The structure for correlated neighbours; `None` where a subject has two rows at one time."""
    if times is None:
        return None
    labels, codes = np.unique(times, return_inverse=True)
    if len(np.unique(subjects.codes * len(labels) + codes)) < len(codes) or subjects.counts.max() < 2:
        return None
    return "ar1" if counts_shared_visits(subjects, Subjects(codes, labels)) else "car1"


def has_few_visits(times: Floats | None) -> bool:
    """Whether each can have a variance of its own."""
    return times is not None and len(np.unique(times)) <= MAX_UNSTRUCTURED_VISITS
