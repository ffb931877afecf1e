"""Two models of one factor that differ in their random terms."""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design
from mixedtests.models.engines.grouped.engine import GroupedModel
from mixedtests.models.interface import Model


@dataclass(frozen=True, eq=False)
class Comparison:
    """`full` is the model `as_given`, with its random columns turned by `rotation` so that those of `null` lead.

    Its named effects are those of the `kept` terms, then the `tested` ones.
    """

    null: GroupedModel
    full: GroupedModel
    as_given: GroupedModel
    rotation: Floats
    kept: tuple[str, ...]
    tested: tuple[str, ...]


def compare(null: Model, full: Model, null_random: Design, random: Design) -> Comparison:
    """Check that the models, which have these random designs, are nested, and put the kept terms first."""
    assert isinstance(null, GroupedModel) and isinstance(full, GroupedModel)
    rotation, is_tested = random.extend(null_random, "random", "null_random")
    tested = tuple(name for name, flag in zip(random.names, is_tested, strict=True) if flag)
    kept = np.pad(null_random.coordinates, ((0, len(tested)), (0, 0)))
    named = np.column_stack([kept, rotation.T @ random.coordinates[:, is_tested]])
    (term,) = full.terms
    term = replace(term, names=null_random.names + tested, to_named=np.sqrt(len(term.levels)) * np.linalg.inv(named))
    if np.allclose(rotation, np.eye(len(rotation)), rtol=0, atol=1e-12):
        turned = GroupedModel(full.fixed, [term], full.units, full.design)
    else:
        turned = GroupedModel(full.fixed, [replace(term, columns=rotation.T @ term.columns)], full.units)
    return Comparison(null, turned, full, rotation, null_random.names, tested)
