"""The papers' simulation tables, rerun. Each rate carries the figure that was printed."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import f as f_law
from scipy.stats import norm

import mixedtests as mt
from benchmarks.validation.scenarios import CURVES, Charts, Curve, Slopes, Trend
from benchmarks.validation.study import Rate, Simulate, Table
from benchmarks.validation.targets import BOTH_TERMS, MODEL_8, SMALL, TWO_OF_THREE, ZERO, block, curve_settings


def _cells(tests: list[Any], scenario: Simulate, printed: tuple[float | None, ...], n_sets: int = 1000) -> list[Any]:
    return [
        "" if value is None else Rate(test, scenario, n_sets, printed=value)
        for test, value in zip(tests, printed, strict=True)
    ]


def lim() -> Table:
    """Lim et al., with 30 subjects unless stated."""
    tests = [mt.ConstantMeanTest(statistic=name, method="asymptotic") for name in ("f_linear", "f_anova")]
    rows = [
        ("I", "null, 5 subjects × 10", Trend(5, 10), (14.9, 5.4, 4.9)),
        ("I", "null, 10 times", Trend(30, 10), (2.7, 4.6, 6.0)),
        ("I", "null, uniform errors", Trend(30, 10, errors="uniform"), (6.2, 6.3, 5.8)),
        ("I", "null, Laplace errors", Trend(30, 10, errors="laplace"), (6.1, 4.2, 5.7)),
        ("II", "rise", Trend(30, 10, "linear"), (65.8, 33.7, 58.2)),
        ("II", "step, 5 times", Trend(30, 5, "step"), (68.1, 64.3, 78.3)),
        ("III", "rise, uniform errors", Trend(30, 10, "linear", "uniform"), (66.3, 34.5, 56.4)),
        ("III", "rise, Laplace errors", Trend(30, 10, "linear", "laplace"), (39.1, 15.8, 30.8)),
        ("III", "the same with variance 2", Trend(30, 10, "linear", "laplace", error_sd=2**0.5), (39.1, 15.8, 30.8)),
        ("IV", "step, uniform errors", Trend(30, 10, "step", "uniform"), (62.7, 64.9, 70.0)),
        ("V", "rise, uniform effects", Trend(30, 10, "linear", effects="uniform"), (67.6, 30.8, 55.8)),
        ("VI", "step, uniform effects", Trend(30, 10, "step", effects="uniform"), (34.7, 69.1, 57.0)),
        ("VII", "null, 30% missing", Trend(30, 10, missing=0.3), (None, None, 4.9)),
        ("VII", "rise, 30% missing", Trend(30, 10, "linear", missing=0.3), (None, None, 33.0)),
    ]
    tests.append(mt.ConstantMeanTest.published())
    return Table(["Table", "Scenario", "F–LT", "F–NT", "DIP"], [[*row[:2], *_cells(tests, *row[2:])] for row in rows])


def drikvandi() -> Table:
    """Drikvandi et al."""
    rows: list[list[Any]] = []
    for table, effects, printed in [("1", "normal", (4.5, 51.5, 5.8, 44.7)), ("2", "t3", (4.9, 41.4, 5.0, 35.2))]:
        cases = [
            ("null, 10 × 5", Slopes(10, 5, ZERO, effects)),
            ("variances 0.05, 10 × 5", Slopes(10, 5, SMALL, effects)),
            ("null, 15 × 3", Slopes(15, 3, ZERO, effects)),
            ("variances 0.1, 15 × 3", Slopes(15, 3, ((0.1, 0.05), (0.05, 0.1)), effects)),
        ]
        test = mt.VarianceComponentTest.published(**BOTH_TERMS)
        rows += [
            [table, case[0], *_cells([test], case[1], (value,)), "", ""]
            for case, value in zip(cases, printed, strict=True)
        ]
    for table, effects, printed in [("3", "normal", (4.6, 59.4)), ("4", "t3", (5.4, 44.5))]:
        cases = [("null, 25 × 10", block(0, 0)), ("variances 1, 25 × 10", block(1, 0.2))]
        test = mt.VarianceComponentTest.published(**TWO_OF_THREE)
        for (label, covariance), value in zip(cases, printed, strict=True):
            rows.append([table, label, *_cells([test], Slopes(25, 10, covariance, effects), (value,)), "", ""])

    def one_way(likelihood_method: str) -> list[mt.ResamplingTest]:
        pairs = [("trace", "blup_permutation"), ("f", "asymptotic"), ("lrt", likelihood_method)]
        return [mt.VarianceComponentTest("1", time="t", statistic=name, method=method) for name, method in pairs]

    for n_subjects, printed in {7: (6.2, 5.5, 1.7), 50: (4.9, 4.9, 2.1)}.items():
        cells = _cells(one_way("asymptotic"), Slopes(n_subjects, 5, ((0,),)), printed)
        rows.append(["5", f"null, {n_subjects} × 5", *cells])
    for n_subjects, variance, printed in [(7, 0.1, (17.3, 17.8, 17.1)), (50, 0.04, (22.4, 22.0, 22.2))]:
        cells = _cells(one_way("permutation"), Slopes(n_subjects, 5, ((variance,),)), printed)
        rows.append(["6", f"variance {variance}, {n_subjects} × 5", *cells])
    return Table(["Table", "Scenario", "T", "F", "LR"], rows)


def drikvandi_effects() -> Table:
    """Their Table 6 for effects that are not normal, whose likelihood ratio is told the true distribution."""
    printed = {
        "t3": [(16.1, 15.1, 16.7), (17.6, 16.0, 17.5), (19.0, 18.1, 19.2), (23.4, 22.2, 23.9)],
        "lognormal": [(15.0, 15.5, 16.8), (20.1, 19.2, 23.0), (17.2, 16.8, 21.8), (22.7, 21.4, 26.7)],
    }
    rows = []
    for law, figures in printed.items():
        tests = [
            mt.VarianceComponentTest.published(fixed="1", time="t"),
            mt.VarianceComponentTest("1", method="asymptotic"),
            mt.VarianceComponentTest("1", statistic="lrt", method="permutation", effect_distribution=law),
        ]
        for (n_subjects, variance), row in zip({7: 0.1, 15: 0.07, 25: 0.05, 50: 0.04}.items(), figures, strict=True):
            cells = _cells(tests, Slopes(n_subjects, 5, ((variance,),), law), row)
            rows.append([law, f"variance {variance}, {n_subjects} × 5", *cells])
    return Table(["Effects", "Scenario", "T", "F", "LR"], rows)


def best_powers() -> Table:
    """Of the one-sided z test that is told the alternative and the true covariance, over 2,000 designs of model (8).

    No test of a line with an unknown intercept and slope has more power at its level.
    """
    x = np.random.default_rng(0).normal(0, 0.6**0.5, (2000, MODEL_8.n_subjects, 3))
    V = MODEL_8.intercept_sd**2 + MODEL_8.slope_sd**2 * x[..., None] * x[..., None, :] + 0.3**2 * np.eye(3)
    rows = []
    for mean, printed in {"sine": 24.8, "quadratic": 31.2, "absolute value": 74.2, "jump": 27.0}.items():
        columns = np.stack([np.ones(x.shape), x, CURVES[mean](x)], axis=-1)
        information = (columns.swapaxes(-1, -2) @ np.linalg.solve(V, columns)).sum(axis=1)
        shifts = np.linalg.inv(information)[:, 2, 2] ** -0.5
        rows.append([mean, f"{100 * norm.sf(norm.isf(0.05) - shifts).mean():.1f}", f"{printed:g}"])
    return Table(["Alternative", "Best possible", "Printed, CvM"], rows)


def gonzalez_manteiga() -> Table:
    """González-Manteiga et al., with 150 rows and the normal covariate. KS is judged by its mid-p value."""
    cases = [
        ("1", "null, case 1", Curve(), (4.2, 5.9, 4.0, 4.6)),
        ("1", "null, case 2", Curve(intercept_sd=1), (4.0, 4.8, 4.3, 5.0)),
        ("1", "sine, case 1", Curve("sine"), (75.5, 54.7, 16.1, 90.5)),
        ("1", "sine, case 2", Curve("sine", 1), (71.8, 49.8, 6.9, 89.6)),
        ("1", "quadratic, case 1", Curve("quadratic"), (81.1, 59.4, 19.0, 99.8)),
        ("1", "quadratic, case 2", Curve("quadratic", 1), (75.4, 54.8, 8.0, 99.6)),
        ("2", "null", MODEL_8, (4.8, 4.3, None, 6.5)),
        ("2", "sine", replace(MODEL_8, mean="sine"), (24.8, 21.4, None, 58.2)),
        ("2", "quadratic", replace(MODEL_8, mean="quadratic"), (31.2, 33.2, None, 66.7)),
        ("2", "absolute value", replace(MODEL_8, mean="absolute value"), (74.2, 60.3, None, 90.5)),
        ("2", "jump", replace(MODEL_8, mean="jump"), (27.0, 22.0, None, 39.0)),
    ]
    rows = []
    for table, label, scenario, printed in cases:
        settings = curve_settings(scenario)
        tests = [mt.GoodnessOfFitTest.published(**settings)] * 2 + [
            mt.GoodnessOfFitTest(statistic=name, method=method).set_params(**settings)
            for name, method in [("cusum", "multiplier"), ("rlrt", "exact")]
        ]
        cvm, ks, *others = _cells(tests, scenario, printed, 500)
        efficient = mt.GoodnessOfFitTest(statistic="cvm", method="bootstrap").set_params(**settings)
        both = [
            Rate(efficient, scenario, 1000, column, printed=rate.printed)
            for column, rate in [("cvm", cvm), ("ks_mid_pvalue", ks)]
        ]
        rows.append([table, label, cvm, replace(ks, column="ks_mid_pvalue"), *both, *others])
    return Table(
        ["Table", "Scenario", "CvM", "KS", "CvM, efficient", "KS, efficient", "Cumulative residuals", "Spline RLRT"],
        rows,
    )


def _as_misprinted(scenario: Charts) -> float:
    """The level at which the correct F test of the means rejects when the misprinted one does at 5%."""
    printed, correct = 2 * scenario.size * (scenario.n_times - 2), 2 * scenario.size * scenario.n_times - 4
    return float(f_law.sf(f_law.isf(0.05, 2, printed) * correct / printed, 2, correct))


def chen_independent() -> Table:
    """Chen, §3. Where the thesis is silent, 30 + 30 subjects are seen at t = 1, …, 30."""
    test, base = mt.ReferenceChartTest.published(random="0"), Charts(30, between=(0, 0))
    shifted = replace(base, intercepts=(1.1, 1), within=(1, 1.1))
    cases = [
        ("1", "null, 5 + 5 × 50", replace(base, size=5, n_times=50), "mean", 4.52),
        ("1", "null, 30 + 30 × 50", replace(base, n_times=50), "mean", 4.16),
        ("1", "null, 10 + 10 × 200", replace(base, size=10, n_times=200), "mean", 5.14),
        ("2", "intercept 1.14", replace(base, intercepts=(1.14, 1)), "mean", 73.51),
        ("2", "slope 1.01", replace(base, slopes=(1.01, 1)), "mean", 91.47),
        ("2", "intercept 1.5, variances 10", replace(base, intercepts=(1.5, 1), within=(10, 10)), "mean", 83.74),
        ("3", "null, 10 + 10 × 20", replace(base, size=10, n_times=20), "spread", 4.87),
        ("3", "null, 30 + 30 × 50", replace(base, n_times=50), "spread", 5.3),
        ("4", "variance 1.2, 20 times", replace(base, n_times=20, within=(1, 1.2)), "spread", 60.56),
        ("4", "variance 1.2, line 2 + 2t", Charts(30, 30, (1, 2), (1, 2), (0, 0), (1, 1.2)), "spread", 77.72),
    ]
    rows = []
    for table, label, scenario, column, printed in cases:
        rate = Rate(test, scenario, 4000, column, printed=printed)
        misprinted = replace(rate, alpha=_as_misprinted(scenario), printed=None) if column == "mean" else ""
        rows.append([table, f"{label}: {column}", rate, misprinted])
    rows += [
        ["5", "null: chart, at 5.66%", Rate(test, base, 4000, alpha=0.0566, printed=4.9), ""],
        ["5", "intercept and variance 1.1: chart", Rate(test, shifted, 4000, alpha=0.0566, printed=47.05), ""],
        ["6", "the same at 10%", Rate(test, shifted, 4000, alpha=0.1, printed=61.93), ""],
    ]
    return Table(["Table", "Scenario", "Rejections", "With the misprint"], rows)


def chen_intercepts() -> Table:
    """Chen, §4 and §5, with 10 + 10 subjects at 30 times. Its joint tests run both parts at 5%."""
    flat, lines = Charts(slopes=(0, 0)), Charts()
    ml, gls = (mt.ReferenceChartTest.published(degree=0, estimator=name) for name in ("ml", "gls"))
    with_time = mt.ReferenceChartTest.published()
    cases = [
        ("7", "null", ml, flat, "mean", 5.7),
        ("7", "intercept 2", ml, replace(flat, intercepts=(2, 1)), "mean", 51.4),
        ("8", "null", gls, flat, "mean", 5.2),
        ("8", "intercept 2", gls, replace(flat, intercepts=(2, 1)), "mean", 52.0),
        ("9", "null", gls, flat, "spread", 5.7),
        ("9", "variances 1.5", gls, replace(flat, between=(1, 1.5), within=(1, 1.5)), "spread", 92.3),
        ("10", "intercepts 2.5 and 1.1", gls, replace(flat, intercepts=(2.5, 1.1), between=(1.1, 1)), "chart", 78.8),
        ("11", "null", with_time, lines, "mean", 5.57),
        ("11", "intercept 2.5", with_time, replace(lines, intercepts=(2.5, 1)), "mean", 75.9),
        ("11", "slope 1.02", with_time, replace(lines, slopes=(1.02, 1)), "mean", 40.5),
        ("13", "null", with_time, lines, "spread", 6.1),
        ("13", "variances 1.5", with_time, replace(lines, between=(1, 1.5), within=(1, 1.5)), "spread", 94.4),
        ("14", "slope 1.03", with_time, replace(lines, slopes=(1.03, 1), between=(1.1, 1.1)), "chart", 79.5),
        ("15", "intercept 2.5", with_time, replace(lines, intercepts=(2.5, 1), within=(1.1, 1.1)), "chart", 84.9),
    ]
    rows = [
        [table, f"{label}: {column}", Rate(test, data, 2000, column, 1 - 0.95 ** (1 + (column == "chart")), printed)]
        for table, label, test, data, column, printed in cases
    ]
    return Table(["Table", "Scenario", "Rejections"], rows)


TABLES = {
    "lim": lim,
    "drikvandi": drikvandi,
    "drikvandi-effects": drikvandi_effects,
    "gonzalez-manteiga": gonzalez_manteiga,
    "best-powers": best_powers,
    "chen-independent": chen_independent,
    "chen-intercepts": chen_intercepts,
}
