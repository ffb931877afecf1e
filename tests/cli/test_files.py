"""Every form of one table gives the result of the clean file, or a message that says why not."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mixedtests import limits
from mixedtests.cli.files import read_sheet
from mixedtests.cli.options import Options
from tests.cli.support import command, refusal
from tests.support import panel

DATA = panel(n_subjects=9, missing=0)[["subject", "t", "y"]].rename(columns={"y": "größe"}).round(2)
DATA.loc[[4, 15], "größe"] = np.nan
CLEAN = DATA.to_csv(index=False, lineterminator="\n")
WIDE = DATA.pivot(index="subject", columns="t", values="größe")
FLAGS = ["--y", "größe", "--groups", "subject", "--time", "t", "--seed", "0", "--format", "json"]


def csv(data=DATA, **settings):
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | settings)


def dated(form, start="2020-03-10"):
    return csv(DATA.assign(t=(pd.Timestamp(start) + pd.to_timedelta(DATA["t"], "D")).dt.strftime(form)))


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"about": ["a study"]}).to_excel(book, sheet_name="Notes")
        DATA.assign(t=pd.Timestamp("2020-03-10") + pd.to_timedelta(DATA["t"], "D")).to_excel(
            book, sheet_name="Data", startrow=2
        )


PLAIN_NAMES = DATA.rename(columns={"größe": "size"})
FORMS = {
    "tsv": (csv(sep="\t"), []),
    "spaces": (csv(sep=" ", na_rep="NA"), []),
    "gzip": (gzip.compress(CLEAN.encode()), []),
    "windows line ends": (CLEAN.replace("\n", "\r\n"), []),
    "old mac line ends": (CLEAN.replace("\n", "\r"), []),
    **{name: (CLEAN.encode(name), []) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850")},
    "semicolons": (csv(sep=";"), []),
    "decimal commas": (csv(sep=";", decimal=","), []),
    "quoted decimal commas": (csv(decimal=","), []),
    "sep line": ("sep=|\n" + csv(sep="|"), []),
    "title rows": ("Growth study, 2020\nExported today\n\n" + CLEAN, []),
    "empty rows": (CLEAN.replace("\n3,0", "\n\n,,\n3,0") + ",,\n\n", []),
    "write.csv row names": (csv(index=True, na_rep="NA"), []),
    "write.table row names": (csv(index=True, index_label=False, sep="\t", na_rep="NA"), []),
    "spaces and case in headers": (CLEAN.replace("subject,t,größe", " Subject , T,GRÖßE "), []),
    **{f"missing as {text}": (csv(na_rep=text), []) for text in ("NA", ".", "#N/A", "NaN")},
    "missing as a code": (csv(na_rep="-999"), ["--na", "-999"]),
    "iso dates": (dated("%Y-%m-%d"), []),
    "day first": (dated("%d/%m/%Y"), []),
    "month first": (dated("%m/%d/%y"), []),
    "named months": (dated("%d-%b-%Y"), []),
    "ambiguous dates, settled": (dated("%d.%m.%Y", "2020-03-01"), ["--date-order", "dmy"]),
    "wide": (csv(WIDE, index=True), ["--wide"]),
    "wide with prefixes": (csv(WIDE.add_prefix("week "), index=True), ["--wide"]),
    "excel": (workbook, ["--sheet", "data"]),
    "parquet": (DATA.to_parquet, []),
    "spss": (lambda path: pyreadstat.write_sav(DATA, str(path)), []),
    "stata": (lambda path: PLAIN_NAMES.to_stata(path, write_index=False), ["--y", "size"]),
    "sas transport": (lambda path: pyreadstat.write_xport(PLAIN_NAMES, str(path)), ["--y", "size"]),
}


def saved(content, folder):
    path = folder / "data.xlsx" if content is workbook else folder / "data"
    content(path) if callable(content) else path.write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


def figures(text):
    record = json.loads(text)
    return [record[key] for key in ("statistic", "pvalue", "n_subjects", "n_observations")] + list(
        record["estimates"].values()
    )


@pytest.mark.parametrize(("content", "flags"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_result_of_the_clean_file(content, flags, tmp_path):
    clean = figures(command("constant-mean", "-", *FLAGS, stdin=CLEAN.encode()))
    assert clean[2:4] == [9, 52]
    found = command("constant-mean", saved(content, tmp_path), *FLAGS[2 * ("--y" in flags) :], *flags)
    assert figures(found) == pytest.approx(clean)


THOUSANDS = csv(DATA.astype({"t": int}).assign(größe=[f"{1 + row % 7},{100 + row}" for row in DATA.index]), sep=";")
REFUSED = {
    "ambiguous commas": (THOUSANDS, r"1,100 in column 'größe' is ambiguous.*--decimal"),
    "ambiguous dates": (dated("%d/%m/%Y", "2020-03-01"), "day or the month first.*--date-order"),
    "a word among numbers": (CLEAN.replace("\n0,4.0,\n", "\n0,4.0,<5\n"), "Row 6, column 'größe' has '<5'"),
    "an infinity": (CLEAN.replace("\n0,4.0,\n", "\n0,4.0,inf\n"), "Row 6, column 'größe' has 'inf'"),
    "a mistyped column": (CLEAN.replace("subject", "subjects"), "Did you mean 'subjects'"),
    "a row without its subject": (CLEAN.replace("\n3,0", "\n,0"), "Row 20 has a measurement but nothing in column"),
    "a long row": (CLEAN.replace("\n3,0", "\n3,3,3,0"), "Row 20 has 5 cells"),
    "an open quote": (CLEAN.replace("\n3,0", '\n"3,0'), "Row 20 opens a quote"),
    "two columns of one name": (csv(DATA[["subject", "t", "größe", "größe"]]), "Columns 3 and 4 are both called"),
    "no data": ("subject,t,größe\n", "no rows of data"),
    "nothing": ("", "no rows of data"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-20], "damaged or incomplete"),
    "cut parquet": (DATA.to_parquet()[:-20], "Parquet"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_is_named(content, message, tmp_path):
    assert re.search(message, refusal("constant-mean", saved(content, tmp_path), *FLAGS))


def test_the_decimal_flag_settles_a_comma(tmp_path):
    comma, point = (
        figures(command("constant-mean", saved(THOUSANDS, tmp_path), *FLAGS, "--decimal", mark))[0] for mark in ",."
    )
    assert point == pytest.approx(1000 * comma)


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "Группа сравнения"), ("cp1252", "Groupe témoin")])
def test_labels_survive_a_legacy_code_page(encoding, label, tmp_path):
    content = csv(PLAIN_NAMES.assign(arm=np.where(DATA["subject"] < 4, label, "Drug"))).encode(encoding)
    assert f"mean({label})" in command(
        "reference-charts", saved(content, tmp_path), "--y", "size", "--groups", "subject"
    )


def test_subject_007_is_not_subject_7(tmp_path):
    assert figures(command("constant-mean", saved(CLEAN.replace("\n8,", "\n007,"), tmp_path), *FLAGS))[2] == 9


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_bytes(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    assert "above the limit of 5,000" in refusal("constant-mean", saved(pack(CLEAN.encode() * 20), tmp_path), *FLAGS)


@pytest.mark.parametrize("flags", [["--groups", "site"], ["--groups", "site,subject"]])
def test_several_columns_may_name_the_subject(flags, tmp_path):
    content = csv(DATA.assign(site=DATA["subject"] // 3, subject=DATA["subject"] % 3))
    assert figures(command("constant-mean", saved(content, tmp_path), *FLAGS, *flags))[2:4] == [9, 52]


def test_rs_formulas_and_visits_as_text(tmp_path):
    data = PLAIN_NAMES.dropna().assign(**{"Dose.mg": DATA["subject"] % 3, "visit": "Day " + DATA["t"].astype(str)})
    flags = ["fixed-effects", saved(csv(data), tmp_path), "--y", "size", "--groups", "subject", *FLAGS[6:], "--fixed"]
    in_r = figures(command(*flags, "size ~ factor(Dose.mg) + I(as.numeric(visit)^2)"))
    assert in_r == pytest.approx(figures(command(*flags, "C(`Dose.mg`) + I(t**2)")))


def test_the_raw_cells_can_still_be_read_by_the_commands_options(tmp_path):
    sheet = read_sheet(Options(str(saved("Growth\n" + CLEAN, tmp_path))), ["subject"])
    assert (sheet.names, sheet.rows[0]) == (["subject", "t", "größe"], 3)
    assert sheet.notes[0].endswith("--skip-rows overrides.")
