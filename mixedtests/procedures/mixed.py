"""What the tests of a mixed model's terms share: reading bar terms, the weights, and the model of the errors."""

from abc import abstractmethod
from typing import Any

from mixedtests.data import Panel, Table, read_panel
from mixedtests.data.intake import NO_GROUPS
from mixedtests.models.checks.omission import ADD_A_TERM, OMITTED, omits_subjects
from mixedtests.models.errors.reading import check_terms
from mixedtests.models.families import find_family
from mixedtests.models.interface import Model
from mixedtests.models.specification import Description
from mixedtests.models.structure import read_structure
from mixedtests.resampling import ResamplingTest


class MixedModelTest(ResamplingTest):
    """With bar terms `groups` may be left out, and the subjects are the levels of the outermost factor."""

    family: str
    method: str

    @property
    @abstractmethod
    def description(self) -> Description:
        """The terms of both models."""

    def check_parameters(self) -> None:
        find_family(vars(self))
        for prefix, terms in self.description.errors.items():
            check_terms(terms, prefix)

    def columns(self, table: Table) -> list[str]:
        return self.description.columns(table)

    def read(self, X: Any, y: Any, groups: Any) -> Panel:
        self.resampler()
        self.check_parameters()
        panel = read_panel(X, y, groups, self.columns, roles=self.description.roles, family=self.family)
        if not panel.factors and groups is None:
            raise ValueError(NO_GROUPS.format(name=type(self).__name__))
        if panel.factors and len(panel.subjects) > 1:
            self._check_factors(panel)
        return panel

    def _family(self) -> str:
        return self.family

    def _independence_notes(self, panel: Panel, model: Model) -> list[str]:
        """For a method that trusts the model. The default is refused if no random term lies within the subjects."""
        if not omits_subjects(panel, model):
            return []
        fault = f"{OMITTED}, so this test takes their rows as independent, and its p-value can be far too small."
        subjects = panel.groups or panel.subjects
        if self.method == "auto" and not any(term.levels.is_within(subjects) for term in model.terms):
            raise ValueError(f"{fault} {ADD_A_TERM}")
        return [f"{fault} {ADD_A_TERM}"]

    def _check_factors(self, panel: Panel) -> None:
        structures = {key: read_structure(panel, terms, key) for key, terms in self.description.random.items()}
        for key, structure in structures.items():
            if any(not term.factor for term in structure.terms):
                raise ValueError(f"{key} has no bar, but the other random terms do. Name its factor, as (1 | id) does.")
        full = structures["random"]
        is_modelled = any(term.levels.is_same(panel.subjects) for term in full.terms)
        is_modelled |= all(terms.covariance for terms in self.description.errors.values())
        if full.units is None and not is_modelled and panel.subjects.counts.max() > 1:
            raise ValueError(
                "The subjects in groups cross a factor of random but have no term there, so their rows would count as "
                "independent. Add one, as (1 | subject) does, or leave groups out."
            )
