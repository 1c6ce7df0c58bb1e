import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError


@pytest.fixture
def numbers(save):
    def numbers(cells, mark=",", **options):
        path = save(mark, ds=range(len(cells)), y=cells)
        return read_panel(path, ReadOptions(**options)).series[0].y

    return numbers


@pytest.mark.parametrize(
    ("cells", "mark", "expected"),
    [
        (["1,234.5", "2", "1,23,456"], ",", [1234.5, 2, 123456]),
        (["1.234,5", "2.000", ",5"], ";", [1234.5, 2000, 0.5]),
        (["1 234,5", "1\u202f000", "1,5E3"], "\t", [1234.5, 1000, 1500]),
        (["1'234.5", "+２", "1e-9"], ";", [1234.5, 2, 1e-9]),
        (["1,234", "987"], ",", [1234, 987]),
        (["1,234", "987"], ";", [1.234, 987]),
        (["1.234", "2.500"], ",", [1.234, 2.5]),
        (["$1,200.50", "($3.00)", "-$4", "5-", "−6"], ",", [1200.5, -3, -4, -5, -6]),
        (["12,5 %", "3%"], ";", [12.5, 3]),
        (["1", "#N/A", "-", "#DIV/0!", "", "NaN", "2"], ",", [1, *[np.nan] * 5, 2]),
    ],
)
def test_numbers(numbers, cells, mark, expected):
    assert_array_equal(numbers(cells, mark), expected)


@pytest.mark.parametrize(
    ("cells", "mark", "message"),
    [
        (["1.234", "2.345"], ";", "row 2.*may be 1.234 or 1234.*--decimal"),
        (["987", "1.230"], ",", "row 3.*--decimal"),
        (["1,234", "987"], "\t", "--decimal"),
        (["1.5", "2.5", "3,5"], ";", "row 4.*decimal mark"),
        (["1", "closed", "2"], ",", "column 'y', row 3: 'closed' is not a number.*--na-values"),
        (["1", "1,2,3"], ";", "not a number"),
        (["1", "1e999"], ",", "row 3.*infinite"),
        (["$1", "€2"], ",", "row 3.*not in"),
    ],
)
def test_doubtful_numbers_are_refused(numbers, cells, mark, message):
    with pytest.raises(DataError, match=message):
        numbers(cells, mark)


def test_options_decide_how_numbers_are_read(numbers):
    assert_array_equal(numbers(["1.234", "5"], ";", decimal=","), [1234, 5])
    assert_array_equal(numbers(["1.234", "5"], ";", decimal="."), [1.234, 5])
    found = numbers(["1", "-999.0", "Closed", "inf", "2"], na_values=[-999, "closed", "inf"])
    assert_array_equal(found, [1, np.nan, np.nan, np.nan, 2])
