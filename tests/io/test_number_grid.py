import contextlib

import numpy as np
import pytest

from daskgwas.errors import InputError
from daskgwas.io.tables.number_grid import read_grid

VALUES = np.random.default_rng(0).normal(0, 10, (15, 4)).round(2)
NAMES = ("L_Amyg", "R_Amyg", "Pons", "V1")
TIMES = np.arange(15) * 0.72


def text(values=VALUES, delimiter=",", header=None):
    rows = [delimiter.join(f"{value:g}" for value in row) for row in values]
    return "\n".join([header, *rows] if header else rows) + "\n"


def timed(header, times=TIMES):
    return text(np.column_stack([times, VALUES]), header=header)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "grid.txt").write_text(content, encoding="utf-8")
        return read_grid(tmp_path / "grid.txt")

    return read


SAVED = {
    "declared delimiter": ("sep=,\n" + text(), None),
    "typographic minus": (text().replace("-", "−"), None),
    "decimal commas and spaces": (text(delimiter=" ").replace(".", ","), None),
    "decimal commas and tabs": (text(delimiter="\t").replace(".", ","), None),
    "bars": (text(delimiter="|"), None),
    "title": ("Signals\n" + text(header=",".join(NAMES)), NAMES),
    "delimiter at the ends": (",".join(NAMES) + "\n" + text().replace("\n", ",\n"), NAMES),
    "codes as floats": (text(header="1.0,2.0,3.0,4.0"), ("1", "2", "3", "4")),
    "codes from savetxt": (text(header="1e+01,7e+00,3e+00,4e+01"), ("10", "7", "3", "40")),
    "clock with a unit": (timed("Time (s)," + ",".join(NAMES)), NAMES),
    "clock of any name": (timed("Zeit," + ",".join(NAMES)), NAMES),
    "clock without a name": (timed(None), None),
    "clock with censored frames": (timed(None, np.delete(np.arange(17) * 0.72, [3, 9])), None),
    "clock last": (text(np.column_stack([VALUES, TIMES]), header=",".join([*NAMES, "s"])), NAMES),
    "labels in a comment": (text(delimiter=" ", header="# " + " ".join(NAMES)), NAMES),
    "words in a comment": (text(header="#left,right,up,down"), ("left", "right", "up", "down")),
    "remark": (text(delimiter=" ", header="# Time series of sub-01"), None),
    "remark with commas": (text(header="# rest, run 1, eyes open, denoised"), None),
    "remark above the header": ("# A B C D\n" + text(delimiter=" ", header=" ".join(NAMES)), NAMES),
    "remark below": (text(delimiter=" ") + "# A B C D\n", None),
    "row in a comment": (text(header="#0.5,0.25,1.5,2.5"), None),
}


@pytest.mark.parametrize("form", SAVED)
def test_only_measurements_are_values(read, form):
    content, labels = SAVED[form]
    grid = read(content)
    np.testing.assert_array_equal(grid.values, VALUES)
    assert (grid.column_labels, grid.row_labels) == (labels, None)


def test_a_clock_along_the_top_is_no_region(read):
    rows = text(VALUES.T).splitlines()
    body = "".join(f"{name},{row}\n" for name, row in zip(NAMES, rows, strict=True))
    for corner in ("region", "Parcel", ""):
        grid = read(f"{corner},{text([TIMES])}{body}")
        np.testing.assert_array_equal(grid.values, VALUES.T)
        assert (grid.row_labels, grid.column_labels) == (NAMES, None)


def test_codes_above_whole_numbers_are_labels_and_a_matrix_of_counts_has_none(read):
    counts = np.random.default_rng(1).integers(900, 1100, (30, 14))
    codes = tuple(str(2001 + number**2) for number in range(14))
    grid = read(text(counts, header=",".join(codes)))
    assert grid.values.tolist() == counts.tolist() and grid.column_labels == codes
    distances = np.abs(np.subtract.outer(np.arange(14), np.arange(14)))
    assert read(text(distances)).values.tolist() == distances.tolist()


@pytest.mark.parametrize("first", ["-1.5,0.7,1.8", "7,3,12"])
def test_a_missing_first_value_makes_no_header(read, first):
    assert read(f",{first}\n{text()}").values.shape == (16, 4)


def test_columns_numbered_above_whole_numbers(read):
    grid = read("0,1,2\n5,6,9\n7,3,4\n8,2,5\n1,9,6\n4,4,7\n")
    assert grid.values.shape == (5, 3) and grid.column_labels == ("0", "1", "2")


def test_any_text_gives_a_grid_or_a_message(read):
    rng = np.random.default_rng(2)
    pieces = [*'012,,,;\t  \n\n\n#"', "0.5", "A", "time", "NA", "inf", "sep=;\n"]
    for _ in range(500):
        with contextlib.suppress(InputError):
            grid = read("".join(rng.choice(pieces, rng.integers(1, 30))))
            for size, labels in zip(
                grid.values.shape, (grid.row_labels, grid.column_labels), strict=True
            ):
                assert labels is None or len(labels) == size


def test_missing_and_infinite_cells_keep_their_rows(read):
    grid = read("Inf,0.5,null\n#N/A,-inf,0.25\nNA,,0.5\n0.1,0.3,0.2\n")
    expected = [[np.inf, 0.5, np.nan], [np.nan, -np.inf, 0.25], [np.nan, np.nan, 0.5]]
    np.testing.assert_array_equal(grid.values[:3], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5\t2.25\n1,234\t0.75\n0.25\t1.5\n", "line 2: '1,234' could have decimals or thousands"),
        ("0.5,2.25\n#DIV/0!,0.75\n0.25,1.5\n", "line 2: '#DIV/0!' is not a number"),
        ("0.5,2.25\n1_0,0.75\n0.25,1.5\n", "line 2: '1_0' is not a number"),
        ("0.5,2.25\n0.1,0.75,0.2\n0.25,1.5,0.3\n", "line 1 has 2 cells"),
        (text(header="A,B,C"), "line 1 has 3 cells"),
        ("# nothing\n", "holds no numbers"),
    ],
)
def test_a_fault_is_named_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
