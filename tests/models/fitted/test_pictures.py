import io
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.models.fitted import envelopes
from mixedtests.models.fitted.pictures import KINDS
from mixedtests.models.fitted.residuals import Ordered
from mixedtests.report.plots import blank_figure
from tests.models.fitted.models import DATA, each_kind, fitted
from tests.support import panel

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")
SIMULATED = ("checks", "residuals", "autocorrelation", "variogram")


def _options(plot):
    own = {"contrasts": {"factor": "t"}, "subjects": {"subjects": [0, 5]}}
    return {"n_resamples": 39} if plot in SIMULATED else own.get(plot, {})


@each_kind
def test_every_model_draws_every_plot_or_says_why_not(kind):
    model, refused = fitted(kind), {}
    for plot in KINDS:
        try:
            assert model.plot(plot, figure=blank_figure(), **_options(plot)).axes[0].lines
        except ValueError as error:
            refused[plot] = str(error)
    expected = {"curve": ["means", "contrasts"], "no terms": ["effects"], "variances": ["effects"]}
    assert list(refused) == expected.get(kind, [])


def test_a_figure_may_come_first_and_keeps_its_size_and_one_panel_may_go_on_axes():
    model, figure = fitted("slopes"), Figure((5, 3))
    assert model.plot(figure) is figure
    assert figure.get_size_inches().tolist() == [5, 3]
    assert len(model.plot(None).axes) == 4
    ax = Figure().subplots()
    assert model.plot("means", ax=ax) is ax.figure
    for options, message in [
        ({"ax": ax}, "4 panels"),
        ({"factor": "arm"}, "takes n_resamples"),
        ({"kind": "x"}, "kind"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.plot(**options)


@pytest.mark.parametrize("names", [{"factor": "arm", "by": "visit"}, {"factor": "visit", "by": "arm"}, {}])
def test_the_means_are_the_tables_over_visits_that_keep_their_spacing(names):
    weeks = [f"Week {week}" for week in (1, 2, 4, 8, 12)]
    data = DATA.assign(visit=pd.Categorical.from_codes(DATA["t"].astype(int), weeks))
    model = mt.fit_formula("log(y + 5) ~ arm * visit + (1 | subject)", data)
    (axes,) = model.plot("means", figure=blank_figure(), **names).axes
    table = model.marginal_means("visit", "arm", scale="response")
    lines = [line for line in axes.lines if line.get_marker() != "_"]
    assert_allclose(np.concatenate([line.get_ydata() for line in lines]), table["estimate"])
    assert_allclose(np.vstack([each.get_segments() for each in axes.collections])[..., 1], table[["lower", "upper"]])
    assert axes.get_xticks().tolist() == [1, 2, 4, 8, 12]
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 2


@pytest.mark.parametrize("kind", ["slopes", "weights and offset", "counts"])
def test_a_subjects_curves_end_at_its_predictions(kind):
    model, rows = fitted(kind), DATA[DATA["subject"] == 4]
    data, own, typical = model.plot("subjects", subjects=4, figure=blank_figure()).axes[0].lines
    assert_allclose(data.get_ydata(), rows["count" if kind == "counts" else "y"])
    assert_allclose(own.get_ydata()[[0, -1]], model.predict(rows, effects=True)[[0, -1]], rtol=1e-7)
    assert_allclose(typical.get_ydata()[[0, -1]], model.predict(rows)[[0, -1]])


def test_ratios_are_on_a_log_axis_and_an_open_interval_has_an_arrow():
    options = {"factor": "t", "at": {"t": [0, 4]}, "scale": "response", "alternative": "less"}
    (axes,) = fitted("counts").plot("contrasts", figure=blank_figure(), **options).axes
    assert axes.get_xscale() == "log"
    assert axes.lines[0].get_xdata() == [1, 1]
    assert axes.lines[-1].get_marker() == "<"


def test_many_subjects_and_long_labels_leave_the_panels_their_room():
    data = panel(n_subjects=2000, n_times=3, missing=0)
    data["arm"] = data["arm"] + " $\\frac{$ of a product that is taken twice a day with food"
    data["t"] = "The assessment at the end of period " + data["t"].astype(int).astype(str)
    model = mt.fit_formula(
        "y ~ arm * t + (1 | subject)", data.assign(subject="STUDY-12345-SITE-" + data["subject"].astype(str))
    )
    for plot, n_panels in {"means": 1, "effects": 1, "subjects": 20, "coefficients": 1}.items():
        figure = model.plot(plot, figure=blank_figure())
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            figure.savefig(io.BytesIO(), dpi=30)
        assert len(figure.axes) == n_panels
        assert (figure.axes[0].get_position().size * figure.get_size_inches()).min() > 1
        assert len(figure.axes[0].get_yticks()) < 15


def _strays(model, panels):
    checks, _ = envelopes.enveloped(model._state, panels, 39, 0)
    return np.concatenate([(t.y < t.lower) | (t.y > t.upper) for check in checks for t in check.traces])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_envelopes_hold_the_right_model_and_not_a_wrong_one(family):
    def strays(seed, **faults):
        data = panel(seed, 40, **faults)
        if family == "poisson":
            data["y"] = np.random.default_rng(seed).poisson(
                np.exp(2 + (data["y"] - 3) * faults["slope_sd"] + data["subject"] % 3 / 2)
            )
        model = mt.fit_formula("y ~ t + (1 | subject)", data, family=family)
        lags = envelopes.autocorrelation(Ordered.of(model._state, None), None)
        return _strays(model, lambda case: [envelopes.by_fitted(case), lags])

    assert 0.01 < np.mean(np.concatenate([strays(seed, slope_sd=0) for seed in range(8)])) < 0.1
    assert strays(0, slope_sd=0.7)[-5]  # slopes that the model lacks make neighbours alike
