"""The validation study keeps its simulations for as long as the code stays the same, and sums them up."""

import pytest

import mixedtests as mt
from benchmarks import pages
from benchmarks.validation import summary
from benchmarks.validation.study import Rate, Study, digest
from tests.support import ROOT

CODE = '"""A module."""\n\ndef f(x):\n    """Twice."""\n    return g(2 * x, "a")  # why\n'


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("A module.", "Another.", False),
        ('    """Twice."""\n', "", False),
        ("why", "because", False),
        ("2 * x", "\n(2*x)", False),
        ("2 * x", "3 * x", True),
        ('"a"', '"b"', True),
    ],
)
def test_only_a_change_of_code_counts(tmp_path, old, new, counts):
    (path := tmp_path / "inner/module.py").parent.mkdir()
    path.write_text(CODE)
    before = digest([tmp_path])
    path.write_text(CODE.replace(old, new))
    assert (digest([tmp_path]) != before) == counts


def test_the_code_is_that_of_the_package_and_the_study(tmp_path):
    assert Study(tmp_path, 1).code == digest([ROOT / "mixedtests", ROOT / "benchmarks/validation"])


def test_a_run_goes_on_under_the_same_code_and_repeats_its_data_sets_under_another(tmp_path):
    drawn = []

    def simulate(rng):
        drawn.append(rng.random())
        return mt.to_long(rng.normal(size=(10, 3)))

    rates = [Rate(mt.ConstantMeanTest(), simulate, n_sets=20)]
    for code, n_drawn in [("old", 20), ("old", 20), ("new", 40)]:
        Study(tmp_path, 1, code).run(rates, 1)
        assert len(drawn) == n_drawn
    assert drawn[:20] == drawn[20:]


@pytest.mark.parametrize("name", summary.TABLES)
def test_the_summary_is_that_of_the_full_tables(name):
    printed = pages.read("validation.md", name)
    assert pages.table(printed.header, printed.rows) == summary.TABLES[name]()


def test_the_worst_cell_is_found_with_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    (tmp_path / "validation").mkdir()
    (tmp_path / "validation/page.md").write_text("# Title\n\n## Chen's, again\n\n<!-- part -->\n<!-- end -->\n")
    rows = [
        ["null, a", "9.0 ± 1.0", "4.0 ± 0.4"],
        ["the same, b", "", "**7.5 ± 0.6**, 2 refused"],
        ["power", "", "80.0 ± 1.0"],
    ]
    pages.fill(summary.PAGES, "part", pages.table(["Data", "Other", "Default"], rows))
    assert max(summary.Cells("part").found()) == (7.5, "[a, but b](validation/page.md#chens-again)")
    with pytest.raises(ValueError, match="No figure matches"):
        summary.Cells("part", "absent").found()
