import io
import sys

import matplotlib.pyplot as plt
import pytest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.report.plots import blank_figure
from mixedtests.report.text import number
from tests.support import each_test, fit, panel


@each_test
def test_a_plot_shows_the_data_beside_the_null_distribution(test):
    result = fit(clone(test), panel()).test()
    data, null = result.plot(blank_figure()).axes
    assert (data.get_xlabel(), data.get_ylabel()) == ("t", "y")
    assert len(data.lines) >= 14 + 2
    assert sum(bar.get_height() for bar in null.patches) == result.n_resamples


def test_labels_stay_text():
    data, name = panel(), r"<b>$\oops$" + "\x1b[2J"
    result = mt.ConstantMeanTest(n_resamples=9).fit(data[["t"]], data["y"].rename(name), data["subject"]).test()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "\x1b" not in str(result)
    with pytest.warns(UserWarning, match="Glyph"):
        result.plot(blank_figure()).savefig(io.BytesIO())


def test_a_summary_states_hypothesis_data_and_error():
    text = str(fit(mt.ConstantMeanTest(random_state=0), panel(missing=0)).test())
    for words in ["mean of y is constant over t", "14 subjects, 84 observations", "Monte Carlo", "mean_change"]:
        assert words in text


def test_rounding_error_does_not_decide_the_last_digit():
    assert number(0.784375 - 1e-14) == number(0.784375 + 1e-14)
    assert (number(0.7843749), number(0.7843751)) == ("0.78437", "0.78438")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="install the 'plot' extra"):
        fit(mt.ConstantMeanTest(n_resamples=9), panel()).test().plot()


@each_test
def test_a_result_draws_on_a_panel_of_the_users_and_leaves_the_rest(test):
    figure, (other, ax) = plt.subplots(1, 2)
    other.set_title("$x$")
    result = fit(clone(test), panel()).test()
    assert result.plot(ax=ax) is figure
    assert (ax.get_ylabel(), len(figure.axes), figure.get_suptitle()) == ("y", 2, "")
    assert other.title.get_parse_math() and other.spines["top"].get_visible()
    mt.HypothesisResult.from_dict(result.to_dict(null_distribution=True)).plot(ax=other)
    assert other.get_ylabel() == "replicates"
    with pytest.raises(ValueError, match="either figure"):
        result.plot(figure, ax=ax)
    plt.close(figure)


def test_a_chart_draws_its_centiles_on_a_panel():
    figure, ax = plt.subplots()
    assert fit(mt.CentileChart("t"), panel(n_subjects=30)).plot([0.1, 0.9], ax=ax) is figure
    assert [text.get_text().strip() for text in ax.texts] == ["10", "90"]
    plt.close(figure)
