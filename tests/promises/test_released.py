"""What was written against earlier releases, what it printed, and what they stored."""

import json
import re
import shlex
from decimal import Decimal
from fnmatch import fnmatch
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mixedtests as mt
from mixedtests.report import models, screens
from tests.cli.support import DATASETS, command
from tests.promises.changes import CHANGES
from tests.support import ROOT

RELEASES = ("0.1.0", "0.2.0")
NUMBER = re.compile(r"(?<![\w.])-?(?:\d+(?:,\d{3})*\.?\d*(?:e[+-]\d+)?|inf\b|nan\b)", re.IGNORECASE)


def read(name):
    return (ROOT / "tests/reference" / name).read_text("utf-8")


def pages(name):
    """The sections of each release's file, under "release/page"."""
    sections = (f"{release}/{text}" for release in RELEASES for text in read(name.format(release)).split("\n## ")[1:])
    return dict(section.split("\n", 1) for section in sections)


EXAMPLES, OUTPUTS = pages("examples-{}.md"), pages("outputs-{}.txt")
RESULTS = {
    f"{release}/{record['test_name']}": record
    for release in RELEASES
    for record in map(json.loads, read(f"results-{release}.jsonl").splitlines())
}
RECORDS = json.loads(read("records-0.2.0.json"))


def run(examples):
    namespace = {"__name__": "example"}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", examples, re.DOTALL):
        if language == "python":
            exec(code, namespace)
            continue
        for words in map(shlex.split, code.replace("\\\n", " ").splitlines()):
            if words[:1] == ["mixedtests"] and words[1] != "demo":  # which has a test of its own
                print(command(*words[1:]))
    plt.close("all")


def expected(page):
    output = OUTPUTS[page]
    for changes in CHANGES.values():
        for pattern, old, new in changes:
            if fnmatch(page, pattern):
                assert old in output, f"{page} never printed this"
                output = output.replace(old, new)
    return output


def label(line):
    return re.match(r"\s*([^\W\d]\S*|)", line)[1]


def numbers(line):
    return [Decimal(text.replace(",", "")) for text in NUMBER.findall(line)]


def agree(old, new):
    """To the digits of the old number. Of five or more, the last may be rounded the other way."""
    if not (old.is_finite() and new.is_finite()):
        return str(old) == str(new)
    _, digits, exponent = old.as_tuple()
    return abs(new - old) <= Decimal(1 if len(digits) >= 5 and exponent else "0.5").scaleb(exponent)


def keeps(old, new):
    """Whether a line has the first word of the old one, and its numbers in their order, among any others."""
    rest = iter(numbers(new))
    return label(old) == label(new) and all(any(agree(number, other) for other in rest) for number in numbers(old))


def lost(old, new):
    """The old lines with numbers that the new output does not keep in their order. Notes do not count."""
    old, rest = (re.sub(r"(?m)^Notes\n(  - .*\n(    .*\n)*)+", "", text).splitlines() for text in (old, new))
    missing = []
    for line in filter(numbers, old):
        if places := [place for place, other in enumerate(rest) if keeps(line, other)]:
            rest = rest[places[0] + 1 :]
        else:
            missing.append(line)
    return missing


def leaves(value, path=()):
    """Everything in a record, as pairs of a path and a value. A list or dictionary stands there as its type."""
    if not isinstance(value, dict | list):
        return [(path, value)]
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return [(path, type(value)), *(leaf for key, item in items for leaf in leaves(item, (*path, key)))]


def keys(record):
    """Without the places in lists, as rows may be added."""
    return {tuple(key for key in path if isinstance(key, str)) for path, _ in leaves(record)}


@pytest.fixture
def beside_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in DATASETS.glob("*.csv"):
        Path(path.name).write_bytes(path.read_bytes())


@pytest.mark.parametrize("page", EXAMPLES)
@pytest.mark.slow
def test_the_examples_give_their_old_numbers(page, beside_the_data, capsys):
    run(EXAMPLES[page])
    printed = capsys.readouterr().out
    missing = lost(expected(page), printed)
    assert not missing, "\n".join(["Lost:", *missing, "", "Printed:", printed, "If on purpose, see changes.py."])


def test_every_change_is_of_some_page():
    for changes in CHANGES.values():
        assert all(any(fnmatch(page, pattern) for page in EXAMPLES) for pattern, _, _ in changes)


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("a  1.50  2e-05\nb  1,000  inf\nNotes\n  - 4 rows.\n", True),
        ("c  7\na  9  1.503  2.1e-05  3\nb  1000  inf\n", True),
        ("a  1.51  2e-05\nb  1,000  inf\n", False),
        ("a  -1.50  2e-05\nb  1,000  inf\n", False),
        ("a  1.50  2e-06\nb  1,000  inf\n", False),
        ("a  2e-05  1.50\nb  1,000  inf\n", False),
        ("b  1.50  2e-05\na  1,000  inf\n", False),
        ("a  1.50  2e-05\nb  1,001  inf\n", False),
        ("a  1.50  2e-05\nb  1,000  NaN\n", False),
        ("a  1.50  2e-05\n", False),
    ],
)
def test_output_may_grow_but_not_change(new, is_kept):
    assert (not lost("a  1.50  2e-05\nb  1,000  inf\nNotes\n  - 3 rows\n    of 5.\n", new)) == is_kept


@pytest.mark.parametrize("name", RESULTS)
def test_stored_results_open_whole(name):
    record = RESULTS[name]
    result = mt.HypothesisResult.from_dict(record)
    written = dict(leaves(result.to_dict(null_distribution=True)))
    for path, value in leaves(record):
        is_recomputed = path[:-1] == ("pvalue_interval",)
        assert written[path] == (pytest.approx(value) if is_recomputed else value), path
    assert record["null_hypothesis"][:40] in result.summary()


@pytest.mark.parametrize("name", RECORDS)
def test_stored_screens_and_models_keep_their_keys_and_are_still_shown(name, beside_the_data):
    words, record = shlex.split(RECORDS[name]["command"]), RECORDS[name]["record"]
    assert not keys(record) - keys(json.loads(command(*words, "--format", "json")))
    shown = screens.summarise(record) if name == "screen" else models.Summary(record)
    assert not lost(RECORDS[name]["text"], shown + "\n")
