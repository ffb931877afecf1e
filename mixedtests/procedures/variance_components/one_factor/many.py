"""The default test of many outcomes at once. Those for which it would weight the flips are left out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.checks.series import Series
from mixedtests.procedures.variance_components.nested import correlation_text
from mixedtests.procedures.variance_components.one_factor import statistics
from mixedtests.procedures.variance_components.one_factor.comparison import Comparison
from mixedtests.procedures.variance_components.one_factor.flips import FlippedF
from mixedtests.procedures.variance_components.one_factor.nested import NOTES
from mixedtests.procedures.variance_components.sizes import tested_effects
from mixedtests.resampling import Analyses, Analysis, Resampled
from mixedtests.thresholds import CHECK_LEVEL


def analyse_many(
    models: Comparison,
    series: Series,
    Y: Floats,
    names: Sequence[str],
    notes: list[str],
    analyse: Callable[[int], Analysis],
) -> Analyses | None:
    """`notes` are those that all share. The few with a small p-value need more, for which they are `analyse`d alone."""
    scaled = Y * series.panel.scales[:, None]
    full = models.full.fit_many(scaled, "vls", np.ones(Y.shape[1], dtype=bool))
    if not full or not full.columns.any() or min(statistics.f_degrees(models)) < 1:
        return None
    columns = full.columns.copy()
    if models.kept:
        columns[full.columns] = series.residuals_of(full, Y[:, full.columns]).change_of_size() >= CHECK_LEVEL
    if not columns.any() or not (null := models.null.fit_many(scaled, "reml", columns)) or not null.columns.any():
        return None
    full, Y, places = full.take(null.columns), Y.compress(null.columns, axis=1), np.flatnonzero(null.columns).tolist()
    if not (flipped := FlippedF(models, null.whiten(null.residuals))).is_compact:
        return None
    leaving = series.dropout_notes_of(full, Y, [names[at] for at in places])
    correlated = series.residuals_of(full, Y).correlation_notes(correlation_text(series))
    relative = stacks.congruent(full.relative, models.rotation.T[..., None])
    alone = cache(lambda at: analyse(places[at]))
    return Analyses(
        columns=null.columns,
        observed=statistics.f(models)(flipped.white),
        statistics=flipped,
        part=lambda at: _main(alone(at)),
        notes=[[*notes, *before, *NOTES, *after] for before, after in zip(leaving, correlated, strict=True)],
        effects=tested_effects(null.model, replace(full, model=models.as_given, relative=relative)),
        tail_guard=lambda at: find() if (find := alone(at).tail_guard) else None,
    )


def _main(analysis: Analysis) -> Resampled:
    assert isinstance(analysis.main, Resampled)
    return analysis.main
