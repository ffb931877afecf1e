"""Two mixed models that differ in their random terms."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel
from mixedtests.models import MixedDesign, RandomDesign
from mixedtests.models.grouped.estimates import build_model


@dataclass(frozen=True, eq=False)
class Comparison:
    """The null and the full model. The random columns of `null` are the first of `full`.

    `to_named` takes effects of the full model's columns to effects of the kept terms, then the `tested` ones.
    """

    null: MixedDesign
    full: MixedDesign
    to_named: Floats
    kept: tuple[str, ...]
    tested: tuple[str, ...]


def compare(panel: Panel, fixed: Design, random: Design, null_random: Design) -> Comparison:
    """Check that the models are nested and identified, and put the kept terms first."""
    full = build_model(panel, fixed, random)
    rotation, tested = random.extend(null_random, "random", "null_random")
    if not np.allclose(rotation, np.eye(len(rotation)), rtol=0, atol=1e-12):
        full = MixedDesign(fixed.basis, RandomDesign.from_basis(panel.subjects, random.basis @ rotation))
    kept = np.pad(null_random.coordinates, ((0, tested.sum()), (0, 0)))
    named = np.column_stack([kept, rotation.T @ random.coordinates[:, tested]])
    return Comparison(
        null=build_model(panel, fixed, null_random),
        full=full,
        to_named=np.sqrt(len(panel.subjects)) * np.linalg.inv(named),
        kept=null_random.names,
        tested=tuple(name for name, is_tested in zip(random.names, tested, strict=True) if is_tested),
    )
