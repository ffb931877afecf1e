"""`where=` and `levels=` of the reader."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mixedtests import fit_formula, read_table
from tests.files.support import WRITERS, trial

TEXT = """id,arm,dose,day,score
1,"Drug, high",10.0,03/04/2020,1.5
2,a=b,10,13/04/2020,2.5
3,Low dose,2.5,01/05/2020,3.5
4,,,,4.5
5,Placebo,0,02/05/2020,5.5
"""
WIDE = """child,sex,Baseline,Week 2,Week 12
a,F,1,2,3
b,M,4,ill,6
c,F,7,8,gone
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_table(path, **keywords)

    return read


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("dose=10", [1, 2]),
        ("DOSE == 0, 2.5", [3, 5]),
        ("dose!=10", [3, 5]),
        ("dose<10", [3, 5]),
        ("dose<=2.5", [3, 5]),
        ("dose>2.5", [1, 2]),
        (["dose>=2.5", "arm!=a=b"], [1, 3]),
        ("arm=Placebo,Drug, high,Low dose", [1, 3, 5]),
        ("arm='placebo'", [5]),
        ("day<2020-05-01", [1, 2]),
        ("day=2020-04-03", [1]),
        ("day=03/04/2020", [1]),
        ({"arm": "Drug, high"}, [1]),
        ({"dose": np.array([10, 0]), "day": pd.Timestamp("2020-05-02")}, [5]),
    ],
)
def test_filters(read, where, kept):
    frame = read(TEXT, where=where, columns=["id"])
    assert frame.to_dict("list") == {"id": kept}


def test_each_filter_counts_its_rows_and_gaps(read):
    assert read(TEXT, where=["dose>0", "arm!=a=b"]).attrs["notes"] == [
        "Left out 2 of 5 rows by where='dose>0', 1 of them for a gap in that column.",
        "Left out 1 of 3 rows by where='arm!=a=b'.",
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"where": "dose=10,20"}, "names '20'.*'0', '2.5', '10'"),
        ({"where": "arm!=Active"}, "names 'Active'.*'Placebo'"),
        ({"where": "dose>10"}, "matches none.*0 to 10"),
        ({"where": ["dose=0", "arm=a=b"]}, "other filters.*has 'Placebo'"),
        ({"where": "arm>3"}, "compares numbers or dates.*'Placebo'"),
        ({"where": "dose>1+1"}, "needs one number"),
        ({"where": "day>2020"}, "needs one date"),
        ({"where": "day>01/02/2020"}, "two ways"),
        ({"where": "does=1"}, "Did you mean 'dose'"),
        ({"where": "dose"}, "a column and its values"),
        ({"where": {"dose": []}}, "no values"),
        ({"levels": "dose>1"}, "a column and its values"),
        ({"levels": "dose=0,10"}, "lacks '2.5'.*where="),
        ({"levels": "dose=0,2.5,10,20"}, "names '20'.*'0', '2.5', '10'"),
        ({"levels": "dose=0,2.5,10,10.0"}, "'10' twice"),
        ({"levels": ["dose=0,2.5,10", "dose=10,2.5,0"]}, "column 'dose' twice"),
        ({"levels": "dose=0,2.5,10", "columns": {"dose": "outcome"}}, "needed as numbers"),
    ],
)
def test_refusals(read, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT, **keywords)


def test_a_long_list_is_cut(read):
    with pytest.raises(ValueError, match=r"'11' and 88 more\.$"):
        read("x,y\n" + "".join(f"{x},1\n" for x in range(100)), where="x=100")


def test_a_comma_that_could_be_either(read):
    text = 'arm,y\nA,1\nB,2\n"A,B",3\n'
    with pytest.raises(ValueError, match="double quotes"):
        read(text, where="arm=A,B")
    assert read(text, where='arm="A,B"')["y"].tolist() == [3]
    assert read(text, where='arm="A","B"')["y"].tolist() == [1, 2]


def test_subjects_are_text_and_a_header_may_hold_a_sign(read):
    text = "id,age,age>50,y\n007,60,yes,1\n7,40,no,2\n"
    assert read(text, groups="id", where="id=7")["y"].tolist() == [2]
    assert read(text, where="age>50=no")["y"].tolist() == [2]


def test_filtering_follows_repairs_and_keeps_the_files_row_numbers(read):
    text = "id,sex,y\nA,M,ill\n,,2\nB,F,3\n,,4\nC,F,5\n,,{}\n"
    keywords = {"groups": "id", "columns": {"y": "number"}, "where": "sex=F"}
    assert read(text.format(6), **keywords).to_dict("list") == {"y": [3, 4, 5, 6], "id": list("BBCC")}
    with pytest.raises(ValueError, match="Row 7, column 'y' has 'lost',"):
        read(text.format("lost"), **keywords)


def test_a_bad_cell_stops_a_comparison_only_in_a_row_that_is_kept(read):
    text = "site,age\na,20\na,60\nb,old\n"
    assert read(text, where=["age>50", "site=a"])["age"].tolist() == [60]
    with pytest.raises(ValueError, match="Row 4, column 'age' has 'old'"):
        read(text, where="age>50")


def test_rows_that_are_left_out_still_settle_how_the_file_is_written(read):
    assert read(TEXT, where="id=1")["day"].tolist() == [pd.Timestamp("2020-04-03")]
    assert read("g;y\na;1,234\na;2,345\nb;0,5\n", where="g=a")["y"].tolist() == [1.234, 2.345]


def test_a_date_is_its_whole_day(read):
    text = "at,y\n2020-01-01 09:30,1\n2020-01-02 09:30,2\n"
    assert read(text, where="at<=2020-01-01")["y"].tolist() == [1]
    assert read(text, where="at>2020-01-01 09:00")["y"].tolist() == [1, 2]


@pytest.mark.parametrize("form", WRITERS)
def test_every_format(tmp_path, form):
    data = trial()
    WRITERS[form](data, path := tmp_path / "trial")
    frame = read_table(path, where=["arm=Active", "week>0"], levels="week=10,4,2").rename(columns=str.lower)
    assert frame["score"].tolist() == pytest.approx(data.query("arm == 'Active' and week > 0")["score"].tolist())
    assert frame["week"].cat.categories.tolist() == ["10", "4", "2"]


def test_value_labels_and_single_precision(tmp_path):
    data = pd.DataFrame({"arm": [1, 2, 3], "dose": np.float32([0.1, 0.2, 0.3]).astype(float), "y": [1, 2, 3]})
    labels = {"arm": {1: "Placebo", 2: "Low", 3: "High"}}
    pyreadstat.write_sav(data, str(path := tmp_path / "trial.sav"), variable_value_labels=labels)
    for where in ("arm=Low,Placebo", "arm!=3", "arm<3", "dose<=0.2", "dose=0.1,0.2"):
        assert read_table(path, where=where)["arm"].cat.categories.tolist() == ["Placebo", "Low"]
    assert read_table(path, levels="arm=High,1,Low")["arm"].cat.codes.tolist() == [1, 2, 0]


def test_a_level_that_the_filter_removed_may_be_listed(read):
    for levels in ("dose=0,10,2.5", {"dose": [10, 2.5]}):
        frame = read(TEXT, where="dose>0", levels=levels)
        assert frame["dose"].cat.categories.tolist() == ["10", "2.5"]
        assert any("No row of '0'" in note for note in frame.attrs["notes"]) == isinstance(levels, str)


def test_levels_keep_gaps_and_say_when_they_do_nothing(read):
    assert read(TEXT, levels="dose=10,0,2.5")["dose"].cat.codes.tolist() == [0, 0, 2, -1, 1]
    frame = read(TEXT, levels="dose=10,0,2.5", columns=["id"])
    assert list(frame) == ["id"]
    assert "is not used" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["Baseline", "Week 2", "Week 4", "Week 10"], [0, 2, 4, 10]),
        (["0", "2", "4", "10"], [0, 2, 4, 10]),
        (["start", "mid", "late", "end"], [0, 1, 2, 3]),
        (["Week 4", "Baseline", "Week 10", "Week 2"], [0, 1, 2, 3]),
        (["4", "0", "10", "2"], [0, 1, 2, 3]),
    ],
)
@pytest.mark.parametrize("covariance", ["ar1", "car1"])
def test_the_order_is_that_of_the_visits(read, labels, times, covariance):
    data = trial(n_subjects=20)
    data["visit"], data["t"] = (data["week"].map(dict(zip([0, 2, 4, 10], new, strict=True))) for new in (labels, times))
    frame = read(data.to_csv(index=False), levels={"visit": labels})
    given, plain = (
        fit_formula("score ~ visit", frame, groups="subject", covariance=covariance, time=time)
        for time in ("visit", "t")
    )
    assert given.loglik_ == pytest.approx(plain.loglik_)
    assert given.coef_table().index[1:].tolist() == [f"visit[T.{label}]" for label in labels[1:]]


@pytest.mark.parametrize(
    ("where", "y"),
    [
        (["sex=F", "time<12"], [1, 2, 7, 8]),
        (["sex=F", "time!=Week 12"], [1, 2, 7, 8]),
        ("time=0", [1, 4, 7]),
        ("Baseline<4", [1, 2, 3]),
        (["child=a", "y>1"], [2, 3]),
    ],
)
def test_wide(read, where, y):
    frame = read(WIDE, wide=True, groups="child", where=where)
    assert frame["y"].tolist() == y
    assert sum(note.startswith("Left out") for note in frame.attrs["notes"]) == np.size(where)


def test_wide_levels_by_header(read):
    frame = read(WIDE, wide=True, where=["sex=F", "time<12"], levels="time=Week 2,Baseline,Week 12")
    assert frame["time"].cat.codes.tolist() == [1, 0, 1, 0]


def test_wide_dates(read):
    frame = read("id,2020-01-01,2020-02-01,2020-03-01\na,1,2,3\nb,4,5,6\n", wide=True, where="time>2020-01-15")
    assert frame["y"].tolist() == [2, 3, 5, 6]


def test_a_filters_column_is_no_visit(read):
    frame = read("id,sex,pre,post\na,F,1,2\nb,M,3,4\n", wide=True, groups="id", where=["sex=M", "pre>0"])
    assert frame["y"].tolist() == [3, 4]
