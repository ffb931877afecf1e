import ast
import json
import pickle
import re
import shutil
import subprocess
from html import unescape

import markdown
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.methods.paragraph import DESCRIPTIONS
from mixedtests.report.literature import WORKS
from mixedtests.report.models import Summary
from tests.models.fitted.models import DATA, each_kind, fit, fitted
from tests.support import ROOT, each_test, panel
from tests.support import fit as fit_test

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")
LABELS = [r"[1] 50% & $5_a^b", r"<b>|*x*|</b> \input{f}", "# ~`code` -- ≥ 5 µg α [a](b)", "=1+1 _u_"]
CITATION = re.compile(r"[A-ZÀ-Ž][\w-]+(?: and [A-Z]\w+| et al\.)? [12]\d{3}(?=[;)])")


def _labelled():
    return pd.DataFrame(
        {"estimate": [1.5, -20.25, np.inf, np.nan], "se": 0.25, "pvalue": 1e-9}, pd.Index(LABELS, name="a|b")
    )


@each_kind
def test_a_models_paragraph_has_its_counts_and_a_reference_for_each_citation(kind):
    text = fit(kind, DATA.assign(t=DATA["t"].mask(DATA.index == 7))).methods_text()
    assert f"({len(DATA) - 1} observations" in text
    assert "left out 1 row with" in text
    assert re.search(r"12 (subjects|levels of subject)", text)
    assert len(text.references) == len(set(CITATION.findall(text.paragraph)))
    assert pickle.loads(pickle.dumps(text)).references == text.references
    said = {"ar1": "autoregressive", "counts": "quadrature at 5 nodes", "binomial": "probit", "no terms": "CR3"}
    said["curve"] = "CR3"
    assert said.get(kind, "Satterthwaite") in text


def test_it_says_how_each_table_was_made():
    model = fitted("slopes")
    slopes = model.contrasts(
        "arm", trend="t", df="resampling", n_resamples=99, random_state=7, alternative="less", null=1
    )
    visits = model.contrasts("t", reference=0, df="kenward_roger", confidence=0.9)
    both = model.methods_text(slopes, visits, model.anova(type=2), model.variance_intervals("wald")).paragraph
    first, second = (re.search(rf"We compared the {what}.*?\. [A-Z]", both)[0] for what in ("slopes in t", "least"))
    assert all(words in first for words in ("is below 1", "12 subjects", "99 replicates, seed 7"))
    assert all(words in second for words in ("each with 0", "90%", "up to 4 by the multivariate t", "Kenward"))
    assert "type II hypothesis" in both
    assert "Wald intervals" in both
    assert "Kenward" not in model.methods_text()
    with pytest.raises(ValueError, match="does not say how it was made"):
        model.methods_text(pd.DataFrame())
    with pytest.raises(ValueError, match="another fit"):
        model.methods_text(fitted("ar1").coef_table())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {"scale": "response", "null": np.log(0.8), "alternative": "greater"},
            "as rate ratios of count, .* above 0.8,",
        ),
        ({"alternative": "equivalence", "margin": 1}, "Tukey's method for the intervals and Šidák's method for the"),
        ({"at": {"t": [0, 4]}}, "averaged over t = 0, 4 with equal weights"),
        ({"at": {"t": 4}, "reference": 0}, r"by Dunnett's test \(Dunnett 1955\), at t = 4"),
        ({"kind": "consecutive"}, r"before, at the mean t \(1.\d+\)(?!.*Dunnett)"),
        ({"kind": {"gap": {2: 1, 0: -1}}}, r"gap \(weights 1 on 2 and -1 on 0\)"),
    ],
)
def test_it_has_the_tables_own_scale_place_and_adjustment(options, said):
    model = mt.fit_formula("count ~ t + factor(site) + (1 | subject)", DATA, family="poisson")
    assert re.search(said, model.methods_text(model.contrasts("site", **options)).paragraph)


def test_a_filter_reaches_the_methods_and_a_numeric_factor_gets_a_note():
    data = mt.read_table(ROOT / "mixedtests/datasets/orthodont.csv", where={"Sex": "Male"})
    model = mt.fit_formula("distance ~ age + (1 | Subject)", data)
    assert model.methods_text().startswith("The analysis was of the rows with Sex=Male. We fitted")
    assert "factor(age)" in model.contrasts("age", reference=8).attrs["notes"][0]


@each_test
def test_a_results_paragraph_says_what_ran_and_survives_storage(test):
    result = fit_test(test, panel(missing=0)).test()
    text, description = result.methods_text(), DESCRIPTIONS[result.test_name]
    assert description.methods[result.method].words in text
    assert description.statistics[result.statistic_name] in text
    assert "84 observations of 14 subjects" in text
    assert "49 resamples (seed 0)" in text
    assert all(words and words in text for words in result.guards.values())
    assert mt.HypothesisResult.from_dict(json.loads(json.dumps(result.to_dict()))).methods_text() == text
    assert f"{result.pvalue:.4f}" in result.to_latex()
    assert f"{result.pvalue:.4f}" in result.to_markdown()


def test_a_guard_is_named_when_it_runs_and_older_records_have_a_paragraph():
    data = panel(n_subjects=20).assign(arm=lambda d: d["subject"] < 4)
    result = fit_test(mt.FixedEffectTest("t + arm", "t", n_resamples=99, random_state=0), data).test()
    assert "relabelled" in result.guards
    assert "permutations of whole subjects between the arms" in result.methods_text()
    for line in (ROOT / "tests/reference/results-0.1.0.jsonl").read_text("utf-8").splitlines():
        text = mt.HypothesisResult.from_dict(json.loads(line)).methods_text()
        assert text.paragraph.endswith("package mixedtests.")
    assert "Coefficients" in Summary(json.loads((ROOT / "tests/reference/model-1.json").read_text("utf-8"))).to_latex()


def test_every_statistic_has_words_and_every_work_is_cited():
    for description in DESCRIPTIONS.values():
        offered = {name for method in description.methods.values() for name in method.statistics}
        assert offered - {"auto", "distance"} <= set(description.statistics)
    trees = [
        ast.parse(path.read_text("utf-8")) for path in (ROOT / "mixedtests").rglob("*.py") if path.stem != "literature"
    ]
    texts = " ".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    assert [citation for citation in WORKS if citation not in texts] == []


def test_markdown_renders_labels_as_they_are_and_lines_numbers_up():
    page = markdown.markdown(mt.to_markdown(_labelled(), LABELS[0]), extensions=["tables"])
    rows = [list(map(unescape, re.findall(r"<t[dh][^>]*>(.*)</t[dh]>", row))) for row in page.split("<tr>")[1:]]
    assert [row[0] for row in rows] == ["a|b", *LABELS]
    assert [row[1] for row in rows[1:]] == ["1.500", "-20.250", "∞", ""]
    assert {row[3] for row in rows[1:]} == {"< 0.0001"}
    assert set(re.findall(r"<(\w+)", page)) == {"p", "strong", "table", "thead", "tbody", "tr", "th", "td"}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1e-12, 2.5e-11], ["1.00e-12", "2.50e-11"]),
        ([120000.4, 3e9], ["120000", "3.00e+09"]),
        ([-1e-17, 0.5], ["0.000", "0.500"]),
    ],
)
def test_no_value_is_rounded_away_and_rounding_error_asks_for_no_digits(values, shown):
    assert re.findall(r"\S+(?= \|$)", mt.to_markdown(pd.DataFrame({"estimate": values})), re.MULTILINE)[2:] == shown


def test_latex_has_no_command_of_a_label(tmp_path):
    text = mt.to_latex(_labelled(), LABELS[1])
    assert r"{[}1{]} 50\% \& \$5\_a\textasciicircum{}b & $1.500$" in text
    assert r"\input" not in text
    assert {len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if line.endswith(r"\\")} == {3}
    if shutil.which("pdflatex"):
        body = text + fitted("binomial").summary().to_latex()
        head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tmp_path / "t.tex").write_text(head + body + r"\end{document}", "utf-8")
        done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, check=False)
        assert done.returncode == 0, done.stdout[-600:]
        assert b"Overfull" not in done.stdout


def test_a_report_has_the_answer_first_and_labels_as_text(tmp_path):
    data = DATA.assign(arm=DATA["arm"].map(dict(zip("ab", LABELS, strict=False))))
    model = fit("slopes", data)
    model.report(tmp_path / "page.html", {"<i>The arms</i>": model.contrasts("arm", at={"t": 4})})
    page = (tmp_path / "page.html").read_text("utf-8")
    parts = [
        "&lt;i&gt;The arms",
        "Taken at t = 4",
        "<img",
        "<h2>Checks",
        "<h2>Method",
        "We compared",
        "Coefficients",
        "To reproduce",
    ]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    assert not re.search("<[bi]>|https?:", page + model.summary()._repr_html_())
    again = eval(unescape(re.search("<pre>model = (.*)</pre>", page)[1]), {"mixedtests": mt, "data": data})
    assert again.loglik_ == model.loglik_
    result = mt.compare("y ~ t + (1 | subject)", "y ~ (1 | subject)", data, n_resamples=99)
    result.report(tmp_path / "test.html")
    page = unescape((tmp_path / "test.html").read_text("utf-8"))
    assert page.index(f"{result.pvalue:.4f}") < page.index("<img") < page.index(result.methods_text().paragraph)
    assert f"random_state={result.seed}" in page


@pytest.mark.parametrize(
    "test",
    [
        mt.VarianceComponentTest(null_random="1", covariance="ar1", null_covariance=None, time="t", n_resamples=19),
        mt.GoodnessOfFitTest(smoother=mt.LocalPolynomialRegressor(bandwidth=3.0), n_resamples=19),
    ],
)
def test_the_call_in_a_results_report_gives_it_again(test, tmp_path):
    data = {"X": DATA[["t"]], "y": DATA["y"], "groups": DATA["subject"]}
    result = clone(test).fit(**data).test()
    result.report(tmp_path / "page.html")
    call = unescape(re.search("<pre>(.*)</pre>", (tmp_path / "page.html").read_text("utf-8"))[1])
    assert eval(call, {"mixedtests": mt, **data}).to_dict() == result.to_dict()
