import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmultiway.exceptions import MultiwayWarning
from skmultiway.io import read_spectra

PLAIN = "250,0.3\n260,0.2\n270,0.1\n"
ONE = {
    "plain": PLAIN,
    "descending, decimal commas": "nm;Abs\n270;0,1\n260;0,2\n250;0,3\n",
    "titles and a log": f"Probe µ\nNPOINTS,3\nFIRSTX,250\nXYDATA\n{PLAIN}\nSlit,2\nEnd\n",
    "spaces": PLAIN.replace(",", "   "),
    "numbered rows": '"","nm","A"\n"1",250,0.3\n"2",260,0.2\n"3",270,0.1\n',
    "raw signals": "nm\tI1\tAbs\t%T\n250\t9\t0.3\t50\n260\t8\t0.2\t63\n270\t7\t0.1\t79\n",
    "a row": "name,250,260,270\na,0.3,0.2,0.1\n",
    "workbook": {"notes": [["none"]], "data": [[250, 0.3], [260, 0.2], [270, 0.1]]},
}
TWO = {
    "columns": "nm,a,b\nnm,Abs,Abs\n250,0.3,0.6\n260,0.2,0.4\n270,0.1,0.2\n",
    "pairs": "a,,b,,\nnm,Abs,nm,Abs,\n270,0.1,270,0.2,\n260,0.2,260,0.4,\n250,0.3,250,0.6,\n",
    "rows": "name,250,260,270\na,0.3,0.2,0.1\nb,0.6,0.4,0.2\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", ONE)
def test_forms_of_one_spectrum(write, form, encoding):
    spectrum = read_spectra(write(ONE[form], encoding=encoding))
    assert spectrum.to_series().to_dict() == {250: 0.3, 260: 0.2, 270: 0.1}


@pytest.mark.parametrize("form", TWO)
def test_forms_of_a_table_of_samples(write, form):
    spectra = read_spectra(write(TWO[form])).sel(sample=["a", "b"], wavelength=[250, 260, 270])
    assert_array_equal(spectra, [[0.3, 0.2, 0.1], [0.6, 0.4, 0.2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hello", "no column of wavelengths"),
        (PLAIN.replace("0.2", "OVER"), "Line 2, column 2 holds 'OVER'"),
        (PLAIN.replace("260", "26O"), "Line 2 has '26O'"),
        (PLAIN.replace("250", "25"), "Line 1 has '25'"),
        (PLAIN + "280", "Line 4 has 1 cells"),
        (PLAIN + "270,1", "270 occurs twice"),
        ("nm,%T\n" + PLAIN, "transmittance"),
        ("250,1,2\n260,3,4\n", "no row that gives each a name"),
        (",250,260\n400,1,2\n410,3,4\n", "read_eem"),
    ],
)
def test_refusals(write, content, message):
    with pytest.raises(ValueError, match=rf"file\.csv: .*{message}"):
        read_spectra(write(content))


def test_a_folder(write, tmp_path):
    write(PLAIN, "s1ABS.dat")
    write("260,1\n280,2\n", "s2ABS.dat")
    write(",250,260\n400,1,2\n410,3,4\n", "s1SEM.dat")
    with pytest.warns(MultiwayWarning, match=r"Skipped s1SEM\.dat"):
        assert list(read_spectra(tmp_path)["sample"]) == ["s1ABS", "s2ABS"]
    spectra = read_spectra(tmp_path, ending="ABS")
    assert_array_equal(spectra.sel(sample="s2"), [np.nan, 1, np.nan, 2])
    write("", "s3ABS.dat")
    with pytest.raises(ValueError, match=r"s3ABS\.dat: The file is empty"):
        read_spectra(tmp_path)
