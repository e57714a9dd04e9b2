import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway.exceptions import MultiwayWarning
from skmultiway.io import read_eem, read_eems


def plane(emission=(400, 410, 420), excitation=(250, 260), offset=0):
    """Intensities that are linear in both wavelengths, so that interpolation is exact."""
    rows = [[em, *(offset + em + 2 * ex for ex in excitation)] for em in emission]
    return "".join(",".join(map(str, row)) + "\n" for row in [["", *excitation], *rows])


@pytest.fixture
def folder(write, tmp_path):
    for number in (10, 2, 1):
        write(plane(offset=number), f"s{number}.csv")
    write("junk", ".hidden")
    write("junk", "~$s1.xlsx")
    return tmp_path


def test_a_folder_a_pattern_and_a_list(folder):
    X = read_eems(folder)
    assert X.dims == ("sample", "emission", "excitation")
    assert list(X["sample"]) == ["s1", "s2", "s10"]
    assert_array_equal(X[:, 0, 0], [901, 902, 910])
    assert read_eems(f"{folder}/*.csv").identical(X)
    assert read_eems(folder.glob("s*")).identical(X)
    assert read_eems([folder / "s10.csv", str(folder / "s1.csv")]).identical(X[[2, 0]])
    with pytest.raises(ValueError, match="Use read_eems"):
        read_eem(folder)


def test_workers_and_the_progress_bar(folder, capsys):
    with parallel_config("threading"):
        assert read_eems(folder, n_jobs=2, verbose=True).identical(read_eems(folder))
    assert "3/3" in capsys.readouterr().err


def test_names_that_repeat_or_look_like_patterns(write, tmp_path):
    paths = [write(plane(), name) for name in ("may/a[1].csv", "june/a[1].csv")]
    assert list(read_eems(paths)["sample"]) == ["may/a[1]", "june/a[1]"]
    assert list(read_eems(tmp_path / "**" / "*.csv")["sample"]) == ["june/a[1]", "may/a[1]"]
    with pytest.raises(ValueError, match="more than once"):
        read_eems([paths[0], paths[0].parent])


def test_no_file_is_left_out_in_silence(folder, write):
    write(plane(), "s3.eem")
    write("About these files", "README.md")
    with pytest.warns(MultiwayWarning, match=r"Skipped README\.md"):
        assert list(read_eems(folder)["sample"]) == ["s1", "s2", "s3", "s10"]
    write("", "s4.csv")
    write("oops", "s5.csv")
    with pytest.raises(ValueError, match=r"s4\.csv: The file is empty.*s5\.csv"):
        read_eems(folder)


def test_nothing_to_read(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file in"):
        read_eems(tmp_path)
    with pytest.raises(FileNotFoundError, match="No file matches"):
        read_eems(tmp_path / "*.csv")
    with pytest.raises(ValueError, match="empty"):
        read_eems([])


def test_another_grid_is_refused_cut_or_interpolated(folder, write):
    write(plane((405, 410, 415, 420.004, 425), (245, 250, 260)), "s0.csv")
    with pytest.raises(ValueError, match=r"s0\.csv has emission 405 to 425.*align='cut'"):
        read_eems(folder)
    cut = read_eems(folder, align="cut")
    assert_allclose(cut[0], [[910, 930], [920.004, 940.004]])
    write(plane((403, 413, 423), (245, 265)), "s0.csv")
    with pytest.raises(ValueError, match="share too little emission"):
        read_eems(folder, align="cut")
    X = read_eems(folder, align="interpolate")
    assert X.coords.equals(cut.coords)
    assert_allclose(X[0], X.emission + 2 * X.excitation)
    assert_array_equal(X[1:], cut[1:])


def test_interpolation_does_not_spread_missing_cells_to_measured_ones(folder, write):
    write(",250,260\n400,1,2\n405,,\n410,3,4\n415,,6\n425,7,8\n", "s0.csv")
    assert_array_equal(read_eems(folder, align="interpolate")[0], [[1, 2], [3, 4], [np.nan, 7]])


def cells(offset):
    rows = (f"{em},{ex},{offset + em + 2 * ex}\n" for ex in (250, 260) for em in (400, 410, 420))
    return "em,ex,S1\n" + "".join(rows)


OTHERS = {
    "s3.csv": "nm,A\n250,0.3\n260,0.2\n270,0.1\n",
    "absorbance.csv": "nm,201,202,203\n400,0.3,0.1,0.1\n401,0.2,0.1,0.1\n",
    "samples.csv": "name,depth\ns1,2\ns2,5\n",
    "notes.csv": "",
    "s1_contour.csv": cells(0.5),
    "xyz.txt": cells(2),
    "run.opj": "\0\1\2\3" * 10,
}


def test_a_folder_as_labs_keep_it(folder, write):
    for name, content in OTHERS.items():
        write(content, name)
    write(cells(700), "s20.txt")
    with pytest.warns(MultiwayWarning, match=r"s3\.csv \(a single spectrum\)"):
        X = read_eems(folder)
    assert list(X["sample"]) == ["s1", "s2", "s10", "s20"]
    listed = [line.rpartition(": ")[0] for line in X.attrs["left_out"].splitlines()]
    assert sorted(listed) == sorted(str(folder / name) for name in OTHERS)


WIDE = plane(excitation=(250, 260, 270, 280))


@pytest.mark.parametrize(
    "content",
    ["", "\0\1\2\3" * 10, WIDE[:-9], WIDE.partition("\n")[0], WIDE.partition("\n")[2]],
    ids=["empty", "binary", "cut off", "header only", "no header"],
)
def test_a_broken_sample_is_an_error(write, tmp_path, content):
    write(WIDE, "lake.csv")
    write(content, "river.csv")
    with pytest.raises(ValueError, match=r"river\.csv: "):
        read_eems(tmp_path)


def test_an_aqualogs_files_pair_by_stem(write, tmp_path):
    for name, offset in {"aSEM": 1, "aBEM": 2, "bSEM": 3, "bBEM": 4}.items():
        write(plane(offset=offset), f"{name}.dat")
    samples, blanks = (read_eems(tmp_path, ending=ending) for ending in ("SEM", "BEM"))
    assert (blanks - samples).sum(["emission", "excitation"]).to_series().to_dict() == {
        "a": 6,
        "b": 6,
    }
    with pytest.warns(MultiwayWarning, match="blanks.*ending='SEM'"):
        read_eems(tmp_path)
    with pytest.raises(FileNotFoundError, match="'PEM'"):
        read_eems(tmp_path, ending="PEM")


def test_a_folder_for_each_day(write, tmp_path):
    for name in ("may2/a.csv", "may10/b.csv"):
        write(plane(), name)
    assert read_eems(tmp_path)["folder"].to_series().to_dict() == {"a": "may2", "b": "may10"}


def test_a_file_that_shows_no_orientation_follows_the_others(write, tmp_path):
    write("Ex\\Em,300,310\n300,1,2\n310,3,4\n", "a.csv")
    write(",300,310\n300,5,6\n310,7,8\n", "b.csv")
    assert_array_equal(read_eems(tmp_path)[1], [[5, 7], [6, 8]])
    write("Em\\Ex,300,310\n300,1,2\n310,3,4\n", "c.csv")
    with pytest.raises(ValueError, match=r"b\.csv: Cannot tell"):
        read_eems(tmp_path)
