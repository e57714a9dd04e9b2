import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MultiwayWarning
from skmultiway.io import from_long

MODES = ["site", "em", "ex"]
HEAD = "site,em,ex,value\n"
BODY = (
    "s10,400,250,1.5\ns10,400,260,2\ns10,410.5,250,\ns2,400,250,4\ns2,410.5,260,-5\ns2,400,260,6\n"
)
CLEAN = HEAD + BODY
EXPECTED = [[[4, 6], [np.nan, -5]], [[1.5, 2], [np.nan, np.nan]]]
CELLS = [line.split(",") for line in CLEAN.splitlines()]


def test_round_trip_through_pandas():
    X, _ = make_fluorescence((4, 6, 3), scatter=True, as_dataarray=True)
    indexed = X.to_dataframe("I").dropna().sample(frac=1, random_state=0)
    table = indexed.reset_index()
    for form in (indexed, table, table.to_dict("list"), table.convert_dtypes()):
        assert from_long(form, X.dims, "I").equals(X)
    assert from_long(table.astype({"I": "float32"}), X.dims, "I").dtype == np.float32


def test_labels_keep_their_kind_and_categories_their_order():
    table = pd.DataFrame(
        {
            "dose": pd.Categorical(["high", "low", "low"], ["low", "mid", "high"]),
            "day": pd.to_datetime(["2020-02-01", "2020-01-01", "2020-02-01"]),
            "code": ["10", "9", "9"],
            "y": pd.array([1, None, 3], dtype="Int64"),
        }
    )
    X = from_long(table, ["dose", "day", "code"], "y")
    assert (list(X.dose), list(X.code)) == (["low", "high"], ["9", "10"])
    assert X.sel(dose="low", day="2020-02-01", code="9") == 3
    assert X.count() == 2


SAME = {
    "clean": CLEAN,
    "German": "Messung 3;;;\r\n\r\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;\r\nEnde",
    "padded": CLEAN.replace(",", " \t ").replace("site", "SITE"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
    "units": HEAD + ",nm,nm,a.u.\n" + BODY,
    "joined files": CLEAN.replace("s2,400,250", HEAD + "s2,400.0,250"),
    "other columns": "".join(f'"a,\nb",{",".join(row)},x\n' for row in CELLS).replace(
        '"a,\nb"', "", 1
    ),
    "trailing delimiter": HEAD + BODY.replace("\n", ",\n"),
    "workbook": {"about": [["notes"]], "data": [["title"], *CELLS[:-1], ["s2", 400, 260, 6]]},
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(write, form):
    X = from_long(write(SAME[form], encoding="utf-16"), MODES, "value")
    assert (list(X.site), list(X.em), list(X.ex)) == (["s2", "s10"], [400, 410.5], [250, 260])
    assert_array_equal(X, EXPECTED)


REFUSED = {
    CLEAN + "s2,400,250,7\n": "Lines 5 and 8 are duplicates.*site=s2, em=400.0, ex=250",
    CLEAN.replace("value", "signal"): "no column 'value'.*'signal'",
    CLEAN.replace("value", "value,em"): "'em' does not single out",
    HEAD: "no rows",
    CLEAN.replace("1.5", "1,5"): "Line 2 has 5 cells",
    CLEAN.replace("260,2", "2"): "Line 3 has 3 cells",
    CLEAN + "s2": "Line 8 has 1 cells",
    CLEAN.replace("1.5", "<LOD"): "Line 2, column 'value' holds '<LOD'",
    CLEAN.replace("s10,400,260", ",400,260"): "Line 3, column 'site' has no label",
    CLEAN.replace("s10,400,260", "s10,NA,260"): "Line 3, column 'em' has no label",
    CLEAN.replace("s10,400,260", "s10,4OO,260"): "Line 3, column 'em' holds '4OO'",
    CLEAN.replace("s10,400,260", '"s10,400,260'): "Line 3 opens a quote",
    CLEAN.replace("s10,400", '"s10,400'): "Line 2",
    CLEAN + "Total,400,250,1\n": "Line 8 looks like a total",
    CLEAN + "Yhteensa,2421,1530,8.5\n": "Line 8 looks like a total",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_refusals_name_the_file_and_the_cause(write, content, message):
    with pytest.raises(ValueError, match=rf"file\.csv: .*{message}"):
        from_long(write(content), MODES, "value")


def test_a_code_page_is_asked_for_only_where_it_matters(write):
    text = CLEAN.replace("value", "Intensität")
    assert_array_equal(from_long(write(text, encoding="cp1252"), MODES, "Intensität"), EXPECTED)
    path = write(text.replace("s2", "Müritz"), encoding="cp1252")
    with pytest.raises(ValueError, match="'Müritz', pass encoding='cp1252'"):
        from_long(path, MODES, "Intensität")
    assert from_long(path, MODES, "Intensität", encoding="cp1252").site[0] == "Müritz"


@pytest.mark.parametrize("labels", [("007", "7"), ("1", "blank"), ("EU", "NA")])
def test_names_are_not_taken_for_numbers(write, labels):
    path = write(CLEAN.replace("s2", labels[0]).replace("s10", labels[1]))
    assert tuple(from_long(path, MODES, "value").site) == labels


def test_labels_that_differ_only_in_case_warn(write):
    with pytest.warns(MultiwayWarning, match="'S2' and 's2'"):
        from_long(write(CLEAN.replace("s2", "S2", 1)), MODES, "value")


@pytest.mark.parametrize(
    ("table", "modes", "message"),
    [
        ({"a": [1, 1], "b": [2, 2], "y": [3, 3]}, ["a", "b"], "Rows 0 and 1.*a=1, b=2"),
        ({"a": [1, None], "y": [3, 3]}, ["a"], "Row 1, column 'a' has no label"),
        ({"a": ["x", np.nan], "y": [3, 3]}, ["a"], "Row 1, column 'a' has no label"),
        ({"a": [1, 2], "y": [3, np.inf]}, ["a"], "not a finite number"),
        ({"a": [1, 2], "y": [3, 1j]}, ["a"], "not a finite number"),
        ({"a": [1, 2], "y": [3]}, ["a"], "one length"),
        ({"a": [1], "y": [3]}, ["b"], "no column 'b'.*'a', 'y'"),
        ({"a": [1], "y": [3]}, "a", "list of column names"),
        ({"a": [1], "y": [3]}, ["a", "y"], "different columns"),
        (dict.fromkeys("abcy", range(5000)), ["a", "b", "c"], "1 TB.*memory_limit"),
        (np.ones((2, 2)), ["a"], "DataFrame, a dict"),
    ],
)
def test_bad_tables(table, modes, message):
    with pytest.raises(ValueError, match=message):
        from_long(table, modes, "y")
