"""The layouts of other instruments, and the orientation of cut and turned exports."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmultiway.io import from_long, read_eem, read_eems

EM, EX = [400, 410, 420, 430], [250, 260, 270]
VALUES = np.arange(12).reshape(4, 3) + 1.5
CELLS = [(em, ex, VALUES[i, j]) for j, ex in enumerate(EX) for i, em in enumerate(EM)]
BODY = [[em, *row] for em, row in zip(EM, VALUES.tolist(), strict=True)]
TURNED = [[ex, *row] for ex, row in zip(EX, VALUES.T.tolist(), strict=True)]


def text(rows, delimiter=","):
    lines = (delimiter.join(map(str, row)) + "\n" for row in rows)
    return "".join(lines).replace(".", "," if delimiter == ";" else ".")


def test_the_layouts_of_real_exports(test_data):
    folder = test_data / "layouts"
    readings = json.loads((folder / "readings.json").read_text())
    panel = readings.pop("wide_panel.csv")["right"]
    X = from_long(folder / "wide_panel.csv", ["Sample", "Assessor"], ["sweet", "sour"])
    assert list(X.shape) == panel["shape"]
    assert all(X.loc[tuple(cell[:3])] == cell[3] for cell in panel["cells"])
    with pytest.raises(ValueError, match="synchronous"):
        read_eem(folder / "cary_z_axis_synchronous.csv")
    with pytest.raises(ValueError, match=r"3 scans stacked.*excitation=\["):
        read_eem(folder / "shimadzu_stacked.TXT")
    assert_array_equal(read_eem(folder / "shimadzu_stacked.TXT", excitation=EX), VALUES)
    right = {name: one["right"] for name, one in readings.items() if one["right"]}
    assert len(right) == len(readings) - 2 >= 13
    for name, expected in right.items():
        eem = read_eems(folder / name, ending="SEM" if "folder" in name else None)[0]
        assert list(eem.shape) == expected["shape"], name
        assert all(eem.loc[em, ex] == value for em, ex, value in expected["cells"]), name


def settings(kind, fixed, label="Scan"):
    return [
        ["Labels", *(f"{label} {i}" for i in range(len(fixed)))],
        ["Type", *[kind] * len(fixed)],
        ["Fixed/Offset", *fixed],
        ["Start", *(nm + 10 for nm in fixed)],
        ["Stop", *(nm + 200 for nm in fixed)],
        ["Repeats", *[1] * len(fixed)],
    ]


FORMS = {
    "emission scans below settings": settings("Emission Scan", EX) + BODY,
    "excitation scans below settings": settings("Excitation Scan", EM) + TURNED,
    "counted scans": [["", *(f"a b_EM_{nm}.0" for nm in EM)], ["", 0, 1, 2, 3], *TURNED],
    "wavelengths twice": [["", *(f"a_EX_{nm}" for nm in EX)], ["", *EX], *BODY],
    "padded log": [["", *(f"a_EM_{nm}" for nm in EM)], *TURNED, ["a_EM_400", "", "", "", ""]],
    "full width": [["", *(f"Int\uff08{nm}\uff09" for nm in EX)], *BODY],
    "bracketed": [["ExWl [nm]", *(f"Counts[{nm}]" for nm in EM)], *TURNED],
    "two corners": [["Anregung", *EX], ["Emission"], *BODY],
    "bare cells": CELLS,
    "cells, last first": [["X", "Y", "Z"], *([ex, em, z] for em, ex, z in CELLS[::-1])],
    "numbered cells": [["", "Em", "Ex", "I"], *([i, *cell] for i, cell in enumerate(CELLS))],
    "cells of one name": [["id", "em", "ex", "I"], *(["a", *cell] for cell in CELLS)],
    "headed scans": [
        row
        for j, ex in enumerate(EX)
        for row in [["Excitation:", f"{ex} nm"], ["nm", "I"], *zip(EM, VALUES[:, j], strict=True)]
    ],
}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_each_layout(write, form, delimiter):
    eem = read_eem(write(text(FORMS[form], delimiter)))
    assert_array_equal(eem, VALUES)
    assert (eem.emission.values.tolist(), eem.excitation.values.tolist()) == (EM, EX)


def test_stacked_scans_of_either_kind_and_of_different_lengths(write):
    scans = [(ex, z) for em in EM[::-1] for e, ex, z in CELLS if e == em]
    assert_array_equal(read_eem(write(text(scans)), emission=EM[::-1]), VALUES)
    late = [(em, z) for em, ex, z in CELLS if (em, ex) != (400, 270)]
    eem = read_eem(write(text(late)), excitation=EX)
    assert_array_equal(eem, np.where(VALUES == 3.5, np.nan, VALUES))


@pytest.mark.parametrize("rows", [CELLS, [(em, z) for em, _, z in CELLS]], ids=["cells", "scans"])
def test_damage_down_the_page_is_refused(write, rows):
    sound = text(rows)
    for old, new in [("5.5", "OVER"), ("410", "41"), (sound, sound + "440")]:
        with pytest.raises(ValueError, match=r"Line \d"):
            read_eem(write(sound.replace(old, new, 1)), excitation=EX)


def test_offsets_are_not_taken_for_wavelengths(write):
    with pytest.raises(ValueError, match="synchronous"):
        read_eem(write(text(settings("Synchronous Scan", [150, 160, 170]) + BODY)))


MORE = [[em, *(z + 100 for z in row)] for em, *row in BODY]
SEVERAL = {
    "columns": [
        ["", *(f"{name}_EX_{nm}" for name in "ab" for nm in EX)],
        *(first + second[1:] for first, second in zip(BODY, MORE, strict=True)),
    ],
    "titled grids": [["a"], ["", *EX], *BODY, [], ["b"], ["", *EX], *MORE],
    "named corners": [["a", *EX], *BODY, ["b", *EX], *MORE],
    "named cells": [[n, em, ex, z + 100 * (n == "b")] for n in "ab" for em, ex, z in CELLS],
    "columns of cells": [["em", "ex", "a", "b"], *([*cell, cell[2] + 100] for cell in CELLS)],
    "sheets": {"a": [["", *EX], *BODY], "notes": [["none"]], "b": [["", *EX], *MORE]},
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_samples_in_a_file(write, form):
    content = SEVERAL[form] if form == "sheets" else text(SEVERAL[form])
    X = read_eems(path := write(content, "one.csv"))
    assert_array_equal(X.sel(sample=["a", "b"]), [VALUES, VALUES + 100])
    with pytest.raises(ValueError, match=r"'a', 'b'.*read_eems"):
        read_eem(path)
    names = read_eems([path, write(content, "two.csv")])["sample"]
    assert list(names) == ["one/a", "one/b", "two/a", "two/b"]


def save(write, eem):
    rows = ([nm, *row] for nm, row in zip(eem[eem.dims[0]].values, eem.values, strict=True))
    return write(text([["", *eem[eem.dims[1]].values], *rows]))


def test_cut_turned_and_reversed_exports_are_never_swapped(test_data, write):
    """Every cut keeps some cells above the Rayleigh band, where fluorescence can be."""
    rng, folder = np.random.default_rng(0), test_data / "instrument"
    refusals, n_cuts = [], 0
    for name in json.loads((folder / "readings.json").read_text()):
        whole = read_eem(folder / name)
        for _ in range(40):
            ends = [np.sort(rng.choice(n - 2, 2)) + np.array([0, 3]) for n in whole.shape]
            cut = whole[slice(*ends[0]), slice(*ends[1])]
            if cut.emission.max() <= cut.excitation.min() + 20:
                continue
            n_cuts += 1
            laid = cut[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
            laid = laid.T if rng.random() < 0.5 else laid
            try:
                eem = read_eem(path := save(write, laid), decimal=".")
            except ValueError as error:
                refusals.append(str(error))
                eem = read_eem(path, rows=laid.dims[0], decimal=".")
            assert eem.equals(cut), (name, ends)
    assert all("rows='emission'" in message for message in refusals)
    assert len(refusals) < n_cuts / 4


def test_an_aqualog_whose_ranges_mislead(test_data, write):
    whole = read_eem(test_data / "instrument" / "aqualog.dat")
    cut = whole.sel(emission=slice(620), excitation=slice(250, None))
    assert read_eem(save(write, cut)).equals(cut)
    rounded = cut.assign_coords(emission=cut.emission.round())  # only the light is left to show it
    assert read_eem(save(write, rounded)).equals(rounded)


def test_ranges_do_not_decide_if_one_lies_inside_the_other(write):
    with pytest.raises(ValueError, match="rows="):
        read_eem(write(",300,400\n300,1,2\n400,3,4\n500,5,6\n"))
