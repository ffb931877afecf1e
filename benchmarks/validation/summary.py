"""The tables of `docs/validation.md`, which are read off the full ones and need no simulation."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from benchmarks import pages

PAGES = "validation/*.md"
_FIGURE = re.compile(r"\**(\d+\.\d)\** ± |(\d\.\de[+-]\d+|0)$")
_NULLS = "^(?!.*power)"


class Cell(NamedTuple):
    """A figure, and a link that says where it stands."""

    value: float
    where: str


class Cells(NamedTuple):
    """Those of a part whose row and column match these patterns."""

    part: str
    rows: str = _NULLS
    columns: str = "^Default( test)?$"

    def found(self) -> Iterator[Cell]:
        """At least one. The words of a row that begins with "the same" follow those of the last that does not."""
        table, lead, cells = pages.read(PAGES, self.part), "", []
        for row in table.rows:
            figures = {
                column: found for column, text in zip(table.header, row, strict=True) if (found := _FIGURE.match(text))
            }
            words = ", ".join(text for text in row if text and not _FIGURE.match(text) and not text.startswith("["))
            head, is_same, rest = words.partition("the same")
            words, lead = (f"{lead}, but{rest.lstrip(',')}", lead) if is_same and not head else (words, words)
            matching = [column for column in figures if re.search(self.columns, column)]
            for column in matching if re.search(self.rows, words) else ():
                label = words.removeprefix("null, ") + (
                    "" if re.match("Default|Level|With it|Rejected", column) else f"; {column}"
                )
                cells.append(Cell(float(figures[column][1] or figures[column][2]), f"[{label}]({table.link})"))
        if not cells:
            raise ValueError(f"No figure matches {self}.")
        return iter(cells)


def _all(part: str, rows: str = _NULLS) -> Cells:
    return Cells(part, rows, "")


def _grid(column: str, rows: str = "") -> Cells:
    return Cells("robustness", rows, column)


def _guarded(rows: str) -> Cells:
    return Cells("guards", rows, "With it")


_OF_FAMILIES = "^Intercept$|^Slope$"
# For each default, its true nulls on real subjects and on simulated ones.
LEVELS: dict[str, tuple[list[Cells], list[Cells]]] = {
    "`FixedEffectTest`, `compare`": (
        [
            _all("real", "^fixed effect"),
            _all("real-marks"),
            _all("real-covariances", "^arm"),
            Cells("factors-fixed", "^real"),
        ],
        [
            _grid("Fixed effect"),
            Cells("fixed-effects"),
            Cells("factors-fixed", "^between|^within"),
            Cells("fields"),
            Cells("dropout", "^null", "^Change$|^Arm$"),
            _guarded("slopes, 10|15 \\+ 30|sandwich|baseline|mark|reweighted|items"),
        ],
    ),
    "… with a family": (
        [
            Cells("families-fixed", "^real"),
            Cells("distributions-levels", "^(?!simulated)"),
            Cells("probit", "real|lot"),
        ],
        [Cells("families-fixed", "^(?!real|power)"), Cells("steady-subjects", "^(?!.*by lot)")],
    ),
    "… of a nonlinear curve": ([Cells("nonlinear-levels")], [Cells("nonlinear-simulated")]),
    'Tables by `df="resampling"`': (
        [
            _all("tables-resampled", "^(?!simulated)"),
            _all("tables-families"),
            Cells("tables-population", "^(?!Poisson)", "resampled"),
        ],
        [_all("tables-resampled", "^simulated"), Cells("tables-population", "^Poisson", "resampled")],
    ),
    "A model's own tables": (
        [Cells("tables-own", columns="^(Arm|Last)(?!.*unwarned)"), Cells("distributions-tables", columns="Wald")],
        [Cells("tables-population", "^Poisson", "model")],
    ),
    "… counting those with no warning": (
        [Cells("tables-own", columns="unwarned"), Cells("distributions-tables", columns="no warning")],
        [],
    ),
    "A nonlinear model's table": (
        [Cells("nonlinear-levels", columns="Default table"), Cells("tables-curves", "^(?!simulated)", "default")],
        [Cells("nonlinear-simulated", columns="Default table"), Cells("tables-curves", "^simulated", "default")],
    ),
    "`VarianceComponentTest` of random terms": (
        [
            _all("real-doses", "slope"),
            _all("real-covariances", "^random slope"),
            _all("factors-variances", "^real"),
            Cells("families-variances", "^real", _OF_FAMILIES),
        ],
        [
            _grid("Random slope", "^(?!serial)"),
            Cells("random-effects"),
            Cells("variance-components", "^null"),
            Cells("serial-slopes", "^null", "default"),
            Cells("slope-or-serial", "^no slope", "ar1"),
            _all("factors-variances", "^(?!real|power)"),
            Cells("families-variances", "^(?!real|power)", _OF_FAMILIES),
            Cells("distributions-others", "a random slope"),
            Cells("nonlinear-others", "^(?!power).*varies", "Rejected"),
        ],
    ),
    "… of the errors' covariance": (
        [_all("real-covariances", "covariance_by")],
        [Cells("covariances", "^(?!…)", "^(?!Power)")],
    ),
    "`ConstantMeanTest`": (
        [_all("real", "^crossover")],
        [_grid("Constant mean"), Cells("constant-mean", "^null"), Cells("crossover", "", "Level")],
    ),
    "`GoodnessOfFitTest`": (
        [_all("real-doses", "goodness"), Cells("families-curves", "^real", "glr")],
        [
            _grid("Goodness of fit"),
            Cells("goodness-of-fit", "^null(?!.*GridSearchCV)"),
            Cells("families-curves", "^(?!real|power)", "glr"),
            Cells("nonlinear-others", "fits", "Rejected"),
        ],
    ),
    "`CurveDifferenceTest`": ([_all("real-curves")], [Cells("curves")]),
    "`FunctionalTreatmentTest`": (
        [_all("real", "^functional")],
        [
            _grid("Functional"),
            Cells("functional-treatment", "^null"),
            Cells("factors", "^(?!.*coverage)", "Level"),
            _guarded("simple_f|welch"),
        ],
    ),
    "`ReferenceChartTest`": (
        [_all("real", "^charts"), Cells("schedules", "^(?!growth|power)", "^(?!.*unguarded)")],
        [
            _grid("Reference charts"),
            Cells("reference-charts", "^null"),
            Cells("chart-hypotheses", "", "Level"),
            Cells("schedules", "^growth", "^(?!.*unguarded)"),
        ],
    ),
    "`ZeroInflationTest`": ([], [Cells("distributions-others", "^a zero part(?!.*power)")]),
    "`ProportionalOddsTest`": (
        [Cells("distributions-others", "^proportional.*(carrots|soups)")],
        [Cells("distributions-others", "^proportional.*grades")],
    ),
    "`screen`: any false discovery": ([_all("real-screens")], [_all("screening")]),
}


class Rival(NamedTuple):
    """The `other` method with the most power in the scenario of `ours`, and any true `nulls` on which it was tried."""

    default: str
    ours: Cells
    name: str
    other: Cells
    nulls: Cells | None = None


def _beside(default: str, part: str, row: str, name: str, column: str, nulls: Cells | None, own: str = "") -> Rival:
    return Rival(default, Cells(part, row, own) if own else Cells(part, row), name, Cells(part, row, column), nulls)


_CHI, _MODEL = "χ²", "the model's likelihood ratio"
RIVALS = [
    _beside("Fixed effect", "fixed-effects", "slopes 1 apart", _MODEL, _CHI, _all("real", _CHI)),
    _beside(
        "… crossed",
        "factors-fixed",
        "power.*within",
        "Kenward and Roger's F",
        "Kenward",
        Cells("factors-fixed", columns="Kenward"),
    ),
    _beside("… counts", "families-fixed", "power: counts", _MODEL, _CHI, Cells("families-fixed", columns=_CHI)),
    _beside("… grades", "distributions-power", "^grades", _MODEL, _CHI, Cells("distributions-levels", "ordinal", _CHI)),
    _beside(
        "… a curve",
        "nonlinear-simulated",
        "power",
        "Satterthwaite's t",
        "Satter",
        Cells("nonlinear-levels", columns="Satter"),
    ),
    _beside(
        "Resampled `anova`",
        "tables-right",
        "^intercepts",
        "the model's F",
        "× time: model",
        Cells("tables-own", columns="^Arm × time$"),
        "× time: resampled",
    ),
    Rival(
        "Random slope",
        Cells("variance-components", "^slope variance 0.1, 20 × 5$"),
        "the likelihood ratio's bootstrap",
        Cells("variance-components", "bootstrap"),
        Cells("methods", "random slope, `rlrt`, `bootstrap`", ""),
    ),
    _beside("… beside AR(1)", "serial-slopes", "power", _MODEL, _CHI, Cells("serial-slopes", columns=_CHI), "default"),
    Rival("Constant mean", Cells("constant-mean", "^rise"), "F for a linear trend", Cells("lim", "^II, rise$", "F–LT")),
    Rival(
        "Goodness of fit",
        Cells("goodness-of-fit", "^quadratic, intercept sd 1"),
        "a spline's likelihood ratio",
        Cells("gonzalez-manteiga", "quadratic, case 2", "Spline"),
    ),
    _beside(
        "Curve difference", "curves", "1.2 apart", "permutations", "Relabelling", Cells("curves", columns="Relabelling")
    ),
    _beside(
        "Functional",
        "functional-treatment",
        "sin",
        "Wang et al.'s",
        "long_range",
        Cells("functional-treatment", "^null", "long_range"),
    ),
    _beside(
        "Charts", "reference-charts", "^shift", "Chen's", "Published", Cells("reference-charts", "^null", "Published")
    ),
]

_GAPS = ("Log-likelihood", "Estimates", "Standard errors", "Degrees of freedom")
_OF_SAS = ("log-likelihood", "^estimates", ": standard errors", "degrees of freedom")


def _largest(selections: Iterable[Cells]) -> Cell | None:
    return max((cell for each in selections for cell in each.found()), key=lambda cell: cell.value, default=None)


def levels() -> str:
    """Each default's worst."""
    rows = [
        [
            name,
            *(
                text
                for cell in map(_largest, kinds)
                for text in ((f"{cell.value:.1f}", cell.where) if cell else ("", "not measured"))
            ),
        ]
        for name, kinds in LEVELS.items()
    ]
    return pages.table(["Default", "Real", "Where", "Simulated", "Where"], rows)


def powers() -> str:
    """Each default's, beside a rival's."""
    rows = []
    for rival in RIVALS:
        (ours,), (other,), worst = rival.ours.found(), rival.other.found(), _largest(filter(None, [rival.nulls]))
        scenario = re.sub(r"(?<=\[)power[,:] |;[^;\]]*(?=\])", "", ours.where)
        level = f"{worst.value:.1f}" if worst else "not measured"
        rows.append([rival.default, scenario, f"{ours.value:.1f}", rival.name, f"{other.value:.1f}", level])
    return pages.table(["Test", "Scenario", "Power", "Rival", "Its power", "Its worst level"], rows)


def agreement() -> str:
    """The largest gaps."""
    peers = {
        "R's lme4, lmerTest, nlme, glmmTMB and ordinal": [Cells("peers", columns=gap) for gap in _GAPS],
        "SAS's PROC MIXED": [Cells("sas", gap, "Largest gap") for gap in _OF_SAS],
    }
    rows = [[name, *(f"{max(gap.found()).value:.1e}" for gap in gaps)] for name, gaps in peers.items()]
    return pages.table(["Beside", *_GAPS], rows)


TABLES = {"levels": levels, "powers": powers, "agreement": agreement}


def write() -> None:
    """Renew them all."""
    for name, build in TABLES.items():
        pages.fill("validation.md", name, build())
