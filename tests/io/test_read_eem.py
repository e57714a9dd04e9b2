import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway.datasets import make_fluorescence
from skmultiway.io import read_eem

CLEAN = ",250,260,270\n400,1.5,2.5,3.5\n410,4.5,,6.5\n420,7.5,-8.5,1200.5\n430,1,2,3\n"
VALUES = np.array([[1.5, 2.5, 3.5], [4.5, np.nan, 6.5], [7.5, -8.5, 1200.5], [1, 2, 3]])
HEAD, *BODY = CLEAN.splitlines()
EMISSION, EXCITATION = [400, 410, 420, 430], [250, 260, 270]
SHEET = [[None, *EXCITATION], [400, 1.5, 2.5, 3.5], [410, 4.5, None, 6.5]]
SHEET += [[420, "7,5", -8.5, 1200.5], ["430 nm", 1, 2, 3]]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def assert_clean(eem):
    assert eem.dims == ("emission", "excitation")
    assert_array_equal(eem.emission, EMISSION)
    assert_array_equal(eem.excitation, EXCITATION)
    assert_array_equal(eem, VALUES)


def grid_text(values, down, across, corner=""):
    rows = ([nm, *row] for nm, row in zip(down, values, strict=True))
    return lines(*(",".join(map(str, row)) for row in [[corner, *across], *rows]))


def test_instrument_exports(test_data, write):
    folder = test_data / "instrument"
    readings = json.loads((folder / "readings.json").read_text())
    assert len(readings) >= 7
    for name, reading in readings.items():
        eem = read_eem(write((folder / name).read_bytes(), "no_hint_in_the_name"))
        for role in eem.dims:
            axis, expected = eem[role].values, reading[role]
            assert (np.diff(axis) > 0).all()
            assert (axis[0], axis[-1], len(axis)) == tuple(
                expected[k] for k in ("min", "max", "count")
            )
        cell = dict(reading["cell"])
        assert cell.pop("value") == eem.sel(cell, method="nearest", tolerance=0.05), name
        assert eem.notnull().all()
        turned = write(grid_text(eem.values.T, eem.excitation.values, eem.emission.values))
        assert read_eem(turned).identical(eem), name


SAME = {
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "ranges in the title": lines("Excitation,250,270", "Emission,400,430", '12" cell') + CLEAN,
    "title to the right": lines("Ex,from,250,270") + CLEAN,
    "units and gains": lines(HEAD, "nm,a.u.,a.u.,a.u.", "Gain,700,700,700", *BODY),
    "notes and a mean": lines(HEAD, *BODY[:2], "# paused 2 min", *BODY[2:], "Mean,1,2,3", "end"),
    "page break": lines(HEAD, *BODY[:2], "\f", HEAD, *BODY[2:]),
    "index column": lines(",em,250,260,270", *(f"{i},{row}" for i, row in enumerate(BODY))),
    "indented": lines(*(f",,{row},," for row in [HEAD, *BODY])),
    "remark column": lines(HEAD + ",max", *(f"{row},9" for row in BODY)),
    "R, no corner": lines('"X250","X260","X270"', *BODY).replace(",,", ",NA,"),
    "zero corner": "0" + CLEAN,
    "labelled wavelengths": lines("Em,Ex 250 nm,ex=260,270nm", *BODY),
    "spaces": ("Emission (nm)" + CLEAN).replace(",,", ",NaN,").replace(",", "   "),
    "spaces, no corner": CLEAN.replace(",,", ",-,").replace(",", " ").replace(".", ","),
    "grouped digits": CLEAN.replace("1200.5", '"1,200.5"'),
    "French": CLEAN.replace(",", "\t").replace(".", ",").replace("1200", "1\u202f200"),
    "typeset": CLEAN.replace("-", "\N{MINUS SIGN}").replace("2.5", '="2.5"').replace("410", "'410"),
    "padding and end mark": "name\0" + CLEAN + "\x1a",
    "shuffled": lines(HEAD, *BODY[2:], *BODY[:2]),
    "pairs": lines(
        "a_EX_250.00,,a_EX_260.00,,a_EX_270.00,,",
        "nm,I,nm,I,nm,I,",
        "400,1.5,400,2.5,400,3.5,",
        "410,4.5,410,,410,6.5,",
        "420,7.5,420,-8.5,420,1200.5,",
        "430,1,430,2,430,3,",
        "[Excitation (nm)] , 250.0",
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_grid(write, form):
    assert_clean(read_eem(write(SAME[form])))


REFUSED = {
    "": "empty",
    "\x89PNG\0\0\0\1\2\3\4\5\6\7": "binary",
    "PK\3\4 and no more": "not a readable .xlsx",
    "Dear colleague,\nhello\n": "no grid",
    HEAD: "single scan",
    "nm,I\n400,1\n410,2\n420,3\n": "single scan.*excitation=",
    lines(*BODY): "emission= and excitation=",
    lines(",10,20,30", *BODY): "not wavelengths",
    "ex,em,I\n250,400,1\n250,410,2\n260,400,3\n260,410,4\n260,410,5\n": "twice.*from_long",
    "400,500,600,20\n410,510,610,710\n420,520,620,720\n": "emission= and excitation=",
    CLEAN[:-3]: "Line 5 has 3 cells, not 4",
    CLEAN.replace("1.5,", ""): "Line 2 has 3 cells, not 4",
    CLEAN.replace(",", " "): "Line 3 has 3 cells.*write NaN",
    CLEAN.replace("2.5", "2,5"): "Line 2 has a number in column 5",
    CLEAN.replace("2.5", "OVER"): r"Line 2, column 3 holds 'OVER'.*na_values=\['OVER'\]",
    CLEAN.replace("2.5", "2_5"): "not a finite number",
    CLEAN.replace("2.5", "1e999"): "not a finite number",
    CLEAN.replace("2.5", '"2,5"'): "one mark throughout",
    CLEAN.replace("260", "250"): "250 occurs twice",
    CLEAN.replace("260", "26O"): "'26O' there",
    CLEAN.replace("270", "#REF!"): "'#REF!' there",
    ",,260,270\n400,500,1,2\n410,510,3,4\n": "number in column 2",
    CLEAN.replace("400", "4000"): "Line 2 has numbers",
    CLEAN.replace("430", "NaN"): "Line 5 has numbers",
    CLEAN.replace("410", "oops"): "Line 3 has numbers",
    CLEAN.replace("410", "910"): "neither in order",
    CLEAN + CLEAN: "400 occurs twice",
    CLEAN + CLEAN.replace("\n4", "\n5").replace(",2", ",3"): "one grid in a file",
    lines(",300,310,320") + CLEAN: "Lines 1 and 2 could each",
    ",250,260\n400,,\n410,,\n": "no intensity",
    ",300,310\n300,1,2\n310,3,4\n": "rows='emission' or rows='excitation'",
    "Ex/Em,300,310\n300,1,2\n310,3,4\n": "rows='emission' or",
    "Excitation" + CLEAN: "signs of it disagree",
    "ex250,,ex260,\n400,1,401,2\n410,3,411,4\n": "do not share their wavelengths",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_refusals_name_the_file_and_the_cause(write, content, message):
    with pytest.raises(ValueError, match=rf"file\.csv: .*{message}"):
        read_eem(write(content))


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("delimiter", ";\t")
def test_decimals_or_thousands_is_not_guessed(write, mark, delimiter):
    path = write(
        "|250|260\n400|1.234|56\n410|12.345|7\n".replace(".", mark).replace("|", delimiter)
    )
    with pytest.raises(ValueError, match="decimals or thousands"):
        read_eem(path)
    assert read_eem(path, decimal=mark)[0, 0] == 1.234
    assert read_eem(path, decimal=".,".replace(mark, ""))[0, 0] == 1234


def test_marks_of_missing_cells(write):
    assert_clean(read_eem(write(CLEAN.replace(",,", ",OVER,")), na_values="over"))
    assert_clean(read_eem(write(CLEAN.replace(",,", ",-999.00,")), na_values=[-999]))


def test_rows_without_their_trailing_blanks(write):
    eem = read_eem(write(",250,260,270\n400,1\n410,2,3\n420,4,5,6\n"))
    assert_array_equal(eem, [[1, np.nan, np.nan], [2, 3, np.nan], [4, 5, 6]])


def test_paired_scans_that_start_at_different_wavelengths(write):
    eem = read_eem(write("s_EX_250,,s_EX_260,\n260,1,270,4\n270,2,280,5\n280,3,,\n"))
    assert_array_equal(eem.T, [[1, 2, 3], [np.nan, 4, 5]])


@pytest.mark.parametrize(
    ("head", "options", "turned"),
    [
        (",300,310", {"rows": "emission"}, False),
        (",300,310", {"rows": "excitation"}, True),
        ("Ex\\Em,300,310", {}, True),
        ("Emission (nm),300,310", {}, False),
        ("励起波長,300,310", {}, True),
        (",em_300,em_310", {}, True),
    ],
)
def test_what_settles_equal_ranges(write, head, options, turned):
    eem = read_eem(write(f"{head}\n300,1,2\n310,3,4\n", encoding="cp932"), **options)
    assert_array_equal(eem, [[1, 3], [2, 4]] if turned else [[1, 2], [3, 4]])


def test_the_light_orients_a_grid_whose_ranges_do_not(write):
    axis = np.arange(240, 555, 5)
    spectra = make_fluorescence(as_dataarray=True)[0][0]
    values = spectra.reindex(emission=axis, excitation=axis, fill_value=0.01).values
    for laid_out in (values, values.T):
        assert_array_equal(read_eem(write(grid_text(laid_out, axis, axis))), values)
    noise = np.random.default_rng(0).lognormal(0, 5, values.shape)
    with pytest.raises(ValueError, match="rows="):
        read_eem(write(grid_text(noise, axis, axis)))
    with pytest.raises(ValueError, match="disagree"):
        read_eem(write(grid_text(values, axis - 20, axis)))


def test_wavelengths_from_arguments(write):
    bare = [row.partition(",")[2] for row in BODY]
    both = {"emission": EMISSION, "excitation": EXCITATION}
    assert_clean(read_eem(write(lines("title", *bare)), **both))
    assert_clean(read_eem(write(lines(*BODY)), excitation=EXCITATION))
    assert_clean(read_eem(write(lines(HEAD[1:], *bare)), emission=EMISSION))
    assert_clean(read_eem(write(CLEAN), **both))
    assert_clean(read_eem(write(lines(*bare[::-1])), **both | {"emission": EMISSION[::-1]}))
    assert_clean(read_eem(write(lines(*(",".join(map(str, row)) for row in VALUES.T))), **both))
    assert read_eem(write("nm,I\n400,1\n410,2\n"), excitation=[250]).shape == (2, 1)
    with pytest.raises(ValueError, match="own excitation is 250 to 270"):
        read_eem(write(CLEAN), excitation=[251, 261, 271])
    with pytest.raises(ValueError, match="do not fit"):
        read_eem(write(lines(*bare[1:])), **both)
    with pytest.raises(ValueError, match="either way round"):
        read_eem(write(lines(*bare[1:])), emission=EMISSION[1:], excitation=EXCITATION)


def test_workbooks(write):
    assert_clean(read_eem(write({"notes": [["by Ana", 3]], "data": SHEET})))
    path = write({"first": SHEET[:3], "second": SHEET})
    with pytest.raises(ValueError, match="'first', 'second' each hold a grid"):
        read_eem(path)
    assert_clean(read_eem(path, sheet="second"))
    assert_allclose(read_eem(path, sheet=0), VALUES[:2])
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read_eem(path, sheet="third")
    with pytest.raises(ValueError, match="Cell C6 holds a formula"):
        read_eem(write({"data": [*SHEET, [440, 1, "=B6*2", 3]]}))
    with pytest.raises(ValueError, match="unpacks to"):
        read_eem(write({"data": [["padding"] * 20] * 200}), max_file_size=20_000)


def test_a_large_file_is_refused_unread(write):
    path = write(CLEAN)
    with path.open("r+b") as file:
        file.truncate(60_000_000)
    with pytest.raises(ValueError, match=r"60 MB, and the limit is 50 MB.*max_file_size"):
        read_eem(path)


@pytest.mark.parametrize(
    "options",
    [{"rows": "em"}, {"decimal": ";"}, {"emission": [1, 1]}, {"encoding": "x"}, {"encoding": 5}],
)
def test_bad_options(write, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read_eem(write(CLEAN), **options)


@pytest.mark.slow
def test_extras_are_loaded_on_use_and_named_when_absent():
    script = (
        "import sys; sys.modules.update(xarray=None, openpyxl=None)\n"
        "import skmultiway.io, skmultiway.datasets; skmultiway.io.read_eem('x')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "read_eem needs xarray, which comes with the extra" in result.stderr
