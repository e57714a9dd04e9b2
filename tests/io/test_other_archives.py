import zipfile

import numpy as np
import pytest

from skmultiway.io import read_eem


def test_numpy_archives_are_named(tmp_path):
    np.savez(tmp_path / "x.npz", X=np.ones(3))
    with pytest.raises(ValueError, match=r"not an \.xlsx workbook or a text file.*numpy\.load"):
        read_eem(tmp_path / "x.npz")


@pytest.mark.parametrize("names", [["a.csv"], ["[Content_Types].xml", "word/document.xml"]])
def test_other_archives_are_no_workbooks(tmp_path, names):
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        for name in names:
            archive.writestr(name, "1")
    with pytest.raises(ValueError, match=r"not an \.xlsx workbook or a text file.*Unpack"):
        read_eem(tmp_path / "x.zip")
