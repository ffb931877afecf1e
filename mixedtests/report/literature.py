"""A paragraph of methods, with the works that it cites."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Self

from mixedtests.report.text import printable
from mixedtests.version import __version__

# By the words that cite each.
WORKS = {
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
    "with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.",
    "Chen 2010": "Chen YP (2010). Re-visit the hypothesis testing for equality of reference charts. Master's thesis, "
    "National Chiao Tung University.",
    "Cook 1977": "Cook RD (1977). Detection of influential observation in linear regression. Technometrics 19, 15–18.",
    "Crainiceanu and Ruppert 2004": "Crainiceanu CM, Ruppert D (2004). Likelihood ratio tests in linear mixed models "
    "with one variance component. Journal of the Royal Statistical Society B 66, 165–185.",
    "Drikvandi et al. 2013": "Drikvandi R, Verbeke G, Khodadadi A, Partovi Nia V (2013). Testing multiple variance "
    "components in linear mixed-effects models. Biostatistics 14, 144–159.",
    "Dunnett 1955": "Dunnett CW (1955). A multiple comparison procedure for comparing several treatments with a "
    "control. Journal of the American Statistical Association 50, 1096–1121.",
    "Efron and Tibshirani 1993": "Efron B, Tibshirani RJ (1993). An Introduction to the Bootstrap. Chapman and Hall.",
    "González-Manteiga et al. 2016": "González-Manteiga W, Martínez-Miranda MD, Van Keilegom I (2016). Goodness-of-fit "
    "test in parametric mixed effects models based on estimation of the error distribution. Biometrika 103, 133–146.",
    "Hemerik et al. 2020": "Hemerik J, Goeman JJ, Finos L (2020). Robust testing in generalized linear models by sign "
    "flipping score contributions. Journal of the Royal Statistical Society B 82, 841–864.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65–70.",
    "Hothorn et al. 2008": "Hothorn T, Bretz F, Westfall P (2008). Simultaneous inference in general parametric "
    "models. Biometrical Journal 50, 346–363.",
    "Kenward and Roger 1997": "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted "
    "maximum likelihood. Biometrics 53, 983–997.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
    "Biometrika 73, 13–22.",
    "Lim et al. 2008": "Lim J, Wang X, Lee S, Jung SH (2008). A distribution-free test of constant mean in linear "
    "mixed effects models. Statistics in Medicine 27, 3833–3846.",
    "Lin et al. 2002": "Lin DY, Wei LJ, Ying Z (2002). Model-checking techniques based on cumulative residuals. "
    "Biometrics 58, 1–12.",
    "Lindstrom and Bates 1990": "Lindstrom MJ, Bates DM (1990). Nonlinear mixed effects models for repeated measures "
    "data. Biometrics 46, 673–687.",
    "Mancl and DeRouen 2001": "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample "
    "properties. Biometrics 57, 126–134.",
    "McCullagh 1980": "McCullagh P (1980). Regression models for ordinal data. Journal of the Royal Statistical "
    "Society B 42, 109–142.",
    "Nakagawa et al. 2017": "Nakagawa S, Johnson PCD, Schielzeth H (2017). The coefficient of determination R² and "
    "intra-class correlation coefficient from generalized linear mixed-effects models revisited and expanded. Journal "
    "of the Royal Society Interface 14, 20170213.",
    "Pan and Wall 2002": "Pan W, Wall MM (2002). Small-sample adjustments in using the sandwich variance estimator in "
    "generalized estimating equations. Statistics in Medicine 21, 1429–1441.",
    "Patterson and Thompson 1971": "Patterson HD, Thompson R (1971). Recovery of inter-block information when block "
    "sizes are unequal. Biometrika 58, 545–554.",
    "Pinheiro and Bates 1995": "Pinheiro JC, Bates DM (1995). Approximations to the log-likelihood function in the "
    "nonlinear mixed-effects model. Journal of Computational and Graphical Statistics 4, 12–35.",
    "Pustejovsky and Tipton 2018": "Pustejovsky JE, Tipton E (2018). Small-sample methods for cluster-robust variance "
    "estimation and hypothesis testing in fixed effects models. Journal of Business and Economic Statistics 36, "
    "672–683.",
    "Satterthwaite 1946": "Satterthwaite FE (1946). An approximate distribution of estimates of variance components. "
    "Biometrics Bulletin 2, 110–114.",
    "Schuirmann 1987": "Schuirmann DJ (1987). A comparison of the two one-sided tests procedure and the power approach "
    "for assessing the equivalence of average bioavailability. Journal of Pharmacokinetics and Biopharmaceutics 15, "
    "657–680.",
    "Searle et al. 1980": "Searle SR, Speed FM, Milliken GA (1980). Population marginal means in the linear model: an "
    "alternative to least squares means. The American Statistician 34, 216–221.",
    "Wang et al. 2010": "Wang H, Higgins JJ, Blasi D (2010). Distribution-free tests for no effect of treatment in "
    "heteroscedastic functional data under both weak and long range dependence. Statistics and Probability Letters "
    "80, 390–402.",
    "Welch 1951": "Welch BL (1951). On the comparison of several mean values: an alternative approach. Biometrika 38, "
    "330–336.",
    "Westfall and Young 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley.",
}


class Methods(str):
    """What ran, in sentences for a paper, followed by their references.

    Parameters
    ----------
    paragraph : str
        The sentences.

    Attributes
    ----------
    paragraph : str
        The same, on one line.
    references : list of str
        The works that it cites, in alphabetical order.
    """

    paragraph: str
    references: list[str]

    def __new__(cls, paragraph: str) -> Self:
        paragraph = printable(paragraph)
        references = [work for citation, work in WORKS.items() if citation in paragraph]
        text = super().__new__(cls, "\n".join([paragraph, *(["", "References", *references] if references else [])]))
        text.paragraph, text.references = paragraph, references
        return text

    def __getnewargs__(self) -> tuple[Any]:
        return (self.paragraph,)

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in self.splitlines())

    def _repr_html_(self) -> str:
        works = "".join(f"<li>{escape(work)}</li>" for work in self.references)
        return f"<p>{escape(self.paragraph)}</p><ul>{works}</ul>"


def written(sentences: Iterable[str], version: str | None = __version__) -> Methods:
    """Each sentence once, and then the software."""
    software = f"The analysis used the Python package mixedtests{f', version {version}' if version else ''}."
    return Methods(" ".join([*dict.fromkeys(filter(None, sentences)), software]))


def rows_with(where: str) -> str:
    """The sentence on any filters."""
    return f"The analysis was of the rows with {where}." if where else ""


def listed(words: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(n: int, noun: str) -> str:
    """As in 1 row and 2,000 rows."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
