"""What the package leaves alone, and where it can print."""

import ast
import re
import warnings

import pandas as pd
import pytest

import mixedtests as mt
from tests.support import ROOT, real


def test_every_sentence_can_be_printed_in_the_code_page_of_western_windows():
    sentences = []
    for path in (ROOT / "mixedtests").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr) and path.name != "commands.py"}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        sentences += [text for text in texts if isinstance(text, str) and re.search(r"[a-z]{2} [a-z]+ [a-z]{2}", text)]
    assert len(sentences) > 500
    unprintable = [text for text in sentences if text.encode("cp1252", "replace").decode("cp1252") != text]
    assert unprintable == ["−log10 p expected under the null"]  # the label of an axis


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 switches them off itself")
def test_fits_and_tables_never_switch_warnings_off(monkeypatch):
    """The filters belong to the whole process, so a thread that put them back could restore another's."""
    data = real("orthodont")

    def work():
        model = mt.fit_formula("distance ~ ns(age, 2) * C(Sex, contr.sum) + cut(age, 2) + (1 | Subject)", data)
        return model.predict(data), model.anova(), model.summary()

    work()  # imports may set filters of their own
    actions = []
    for name in ("simplefilter", "filterwarnings"):
        monkeypatch.setattr(warnings, name, lambda action, *args, **kwargs: actions.append(action))
    work()
    assert "ignore" not in actions
