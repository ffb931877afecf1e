"""Subjects that were named in `groups`, but whose rows a model takes as independent."""

from mixedtests.data import Panel
from mixedtests.models.interface import Model

OMITTED = "The model has no random term or covariance for the subjects in groups"
ADD_A_TERM = "Add one, as (1 | subject) does, or give groups that are independent."


def omits_subjects(panel: Panel, model: Model) -> bool:
    """Whether groups were given, with repeated rows, that no random term, covariance or fixed terms allow for."""
    subjects = panel.groups or panel.subjects
    terms = model.all_terms if model.part or model.terms else ()  # a bar of one part may have named the subjects
    if subjects.counts.max() < 2 or any(term.levels.is_same(subjects) for term in terms):
        return False
    if model.errors and model.errors.terms.covariance:
        return False
    spanned = (subjects.sum(model.fixed * panel.scales[:, None]) ** 2).sum(axis=1) / subjects.sum(panel.scales**2)
    return bool(spanned.min() < 1 - 1e-8)
