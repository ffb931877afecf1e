"""A long text file is parsed in bulk, and must give all that the careful reader gives."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixedtests as mt
from mixedtests.files import bulk, delimited, sources
from mixedtests.files.lazy import LazyColumn
from mixedtests.files.options import ReadOptions

MIDDLE = 700
READINGS = [
    {},
    {"groups": "subject"},
    {"groups": "subject", "columns": {"score": "outcome", "week": "time", "arm": "covariate", "count": "covariate"}},
    {"groups": "record", "columns": {"score": "label", "count": "category", "dose": "time"}},
    {"groups": "subject", "where": ["week>0", "score<1.5"], "levels": "arm=Placebo,Active", "na": [-99, "absent"]},
]


def lines_of(n_subjects=300):
    rng, rows = np.random.default_rng(0), np.arange(4 * n_subjects)
    data = pd.DataFrame({"subject": rows // 4 + 1, "arm": np.where(rows // 4 % 2, "Active", "Placebo")})
    data = data.assign(week=rows % 4 * 2, score=rng.normal(size=len(rows)), count=rng.integers(0, 900, len(rows)))
    return data.assign(record=rows + 1, dose=rng.gamma(2, size=len(rows)).round(3)).to_csv(index=False).splitlines()


def cell(column, text, row=MIDDLE):
    def change(lines):
        cells = lines[row].split(",")
        cells[column] = text
        return [*lines[:row], ",".join(cells), *lines[row + 1 :]]

    return change


def line(text):
    return lambda lines: [*lines[:MIDDLE], text, *lines[MIDDLE:]]


def each(change):
    return lambda lines: list(map(change, lines))


REGULAR = {
    "clean": list,
    "Windows' line ends": each(lambda text: text + "\r"),
    "a byte-order mark and a title": lambda lines: ["\ufeffA trial", "", *lines],
    "units and a footnote": lambda lines: [lines[0], ",,(weeks),(cm),,,(mg)", *lines[1:], "", "Source: a, b", ""],
    "a declared separator": lambda lines: ["sep=|", *(text.replace(",", "|") for text in lines)],
    "decimal commas": each(lambda text: text.replace(",", ";").replace(".", ",")),
    "spaces after the commas": each(lambda text: text.replace(",", ", ")),
    "all in quotes": each(lambda text: ",".join(f'"{part}"' for part in text.split(","))),
    "R's row names": lambda lines: [lines[0], *(f"{row},{text}" for row, text in enumerate(lines[1:], 1))],
    "subjects written once": lambda lines: [
        lines[0],
        *(t[t.index(",") if r % 4 else 0 :] for r, t in enumerate(lines[1:])),
    ],
    "a total": line("Total,,,12.5,7,,"),
    "a subject with a zero before it": cell(0, "007"),
    "a count with one": cell(4, "0500"),
    "a label in another case": cell(1, "placebo "),
    "a label with a comma": cell(1, '"Active, late"'),
    "a label beyond ASCII": cell(1, "Aktív"),
    **{
        f"a score of {text!r}": cell(3, text) for text in ["", "NA", ".", " NA ", "-99", "absent", "1e3", "inf", "True"]
    },
    **{f"a count of {text!r}": cell(4, text) for text in ["1.050", '"1,050"', "1_0", "+4", "#DIV/0!", "<5", "9" * 25]},
}
IRREGULAR = {
    "an empty line": line(""),
    "a line of separators": line(",,,,,,"),
    "a short row": line("9,Active,2"),
    "an empty cell between spaces": lambda lines: [text.replace(",", " ") for text in cell(2, "")(lines)],
    "a long row": line("9,Active,2,0.5,3,9999,1.0,7"),
    "a short row and a long one": lambda lines: line("9,Active,2,0.5,3,9999")(line("9,Active,2,0.5,3,9999,1,")(lines)),
    "a label of two lines": cell(1, '"Active\nlate"'),
    "a score of two lines": cell(3, '"0.5\n"'),
    "an open quote": cell(1, '"Active'),
    "a carriage return alone": cell(6, "1.5\r9,Active,2,0.5,3,9999,1.0"),
    "a zero byte": cell(1, "Act\0ive"),
}


def outcome(path, reading):
    try:
        return mt.read_table(path, **reading)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_the_bulk_of_a_file_reads_as_it_does_row_by_row(name, tmp_path, monkeypatch):
    (path := tmp_path / "long.csv").write_bytes("\n".join((REGULAR | IRREGULAR)[name](lines_of())).encode())
    monkeypatch.setattr(bulk, "_CHUNK_CELLS", 1)
    monkeypatch.setattr(bulk, "_LEAST_CHUNK_ROWS", 333)
    sheet = delimited.read_long(lambda: path.open("rb"), ReadOptions(), [], [])
    assert (sheet is not None) == (name in REGULAR)
    found = [outcome(path, reading) for reading in READINGS]
    for module in (delimited, sources):
        monkeypatch.setattr(module, "read_long", lambda *_: None)
    for reading, frame in zip(READINGS, found, strict=True):
        if isinstance(expected := outcome(path, reading), str):
            assert frame == expected
        else:
            assert_frame_equal(frame, expected, check_exact=True)
            assert frame.attrs == expected.attrs


def test_a_packed_file_in_a_code_page_is_parsed_in_bulk_too(tmp_path):
    text = "\n".join(lines_of()).replace("Active", "Réel")
    (path := tmp_path / "long.csv.gz").write_bytes(gzip.compress(text.encode("cp1252")))
    sheet = sources.read_sheet(str(path), ReadOptions(), [])
    assert isinstance(sheet.columns[0], LazyColumn) and "cp1252" in sheet.notes[0]
    assert mt.read_table(path)["arm"].unique().tolist() == ["Placebo", "Réel"]


def test_a_long_wide_file_becomes_long(tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 3)), columns=["week0", "week2", "week6"])
    wide.assign(age=np.arange(1200) / 10).rename(index="S{}".format).to_csv(
        path := tmp_path / "w.csv", index_label="id"
    )
    data = mt.read_table(path, groups="id", wide=True, y={"week": None})
    assert data["week"].tolist() == wide.to_numpy().ravel().tolist()
    assert data["age"].tolist() == np.repeat(np.arange(1200) / 10, 3).tolist()


def test_a_clean_file_needs_less_than_three_times_the_memory_of_its_frame(tmp_path):
    rows = np.random.default_rng(0).normal(size=(300_000, 3))
    pd.DataFrame(rows).add_prefix("x").assign(id=np.arange(len(rows)) // 10).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    tracemalloc.start()
    frame = mt.read_table(path, groups="id")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (frame[["x0", "x1", "x2"]].to_numpy() == rows).all()
    assert peak < 3 * frame.memory_usage(deep=True).sum()
