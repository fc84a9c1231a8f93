import bz2
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import zstandard

from daskgwas.errors import InputError
from daskgwas.io.tables.reading import read_list, read_table

CLEAN = "ID,age,site,volume\n0506,21.5,Zürich,1200\n506,NA,New York,980\n1e3,-3.25,Oslo,4100\n"
TABS = CLEAN.replace(",", "\t")
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, *ROWS = CLEAN.splitlines()

SAVED = {
    "clean": CLEAN,
    "tabs": TABS,
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("21.5", '"21,5"').replace("-3.25", '"-3,25"'),
    "spaces": CLEAN.replace("New York", '"New York"').replace(",", "   "),
    "space after comma": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in [HEADER, *ROWS]),
    "line break in a cell": CLEAN.replace("New York", '"New\nYork"'),
    "thousands": TABS.replace("1200", "1,200").replace("4100", "4,100"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "hash": "## made by a tool\n#" + TABS,
    "title": "Ages at the first visit\n\n" + CLEAN,
    "padded title": "Exported,2024,,\n,,,\n" + CLEAN + ",,,\n",
    "group names": "Person,,Scan,\n" + CLEAN,
    "units": CLEAN.replace("volume\n", "volume\n,years,,mm3\n"),
    "descriptions": CLEAN.replace("volume\n", "volume\nID of the person,Age,Site,Volume\n"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n \n"),
    "trailing tabs": TABS.replace("\n", "\t\n"),
    "trailing tabs in header": TABS.replace("volume", "volume\t\t"),
    "footnote": CLEAN + "Exported from the study database\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "bom": CLEAN.encode("utf-8-sig"),
    "latin-1": CLEAN.encode("latin-1"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 without a mark": TABS.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode("latin-1")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": zstandard.compress(CLEAN.encode()),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def assert_is_clean(table):
    assert table.columns == ["ID", "age", "site", "volume"]
    assert list(table.text("ID")) == ["0506", "506", "1e3"]
    assert list(table.text("SITE")) == ["Zürich", "New York", "Oslo"]
    expected = [[21.5, 1200], [np.nan, 980], [-3.25, 4100]]
    np.testing.assert_array_equal(table.numbers(["age", "volume"]), expected)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(write, form):
    assert_is_clean(read_table(write(SAVED[form])))


def test_a_workbook_skips_its_cover_sheet_and_keeps_shown_zeros(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["A title"], [], HEADER.split(","), [506, 21.5, "Zürich", 1200]):
        sheet.append(row)
    sheet.append([506, None, "New York", 980.0])
    sheet.append(["1e3", -3.25, "Oslo", 4100])
    sheet["A4"].number_format = "0000"
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx")
    assert_is_clean(table)
    assert "Read the sheet 'Data'" in table.notes[0]

    sheet["B4"] = "=20+1.5"
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(InputError, match="B4 has no stored result"):
        read_table(tmp_path / "table.xlsx")


def test_objects_in_memory_and_parquet_read_like_files(write, tmp_path):
    frame = pd.read_csv(write(CLEAN), dtype={"ID": str})
    frame.to_parquet(tmp_path / "table.parquet")
    indexed = frame.set_index("ID")
    for source in (frame, indexed, indexed.to_xarray(), tmp_path / "table.parquet"):
        assert_is_clean(read_table(source))
    array = xr.DataArray([[1, 2]], coords={"trait": ["a"], "sample": [7.0, 8.0]})
    assert read_table(array).frame().to_dict("list") == {"sample": ["7", "8"], "a": ["1", "2"]}


@pytest.mark.parametrize(
    ("name", "content", "columns", "first"),
    [
        ("a.eigenvec", "F A .1 .2\nF B .3 .4\n", "FID IID PC1 PC2", "F"),
        ("a.eigenvec", "A .1 .2\nB .3 .4\n", "IID PC1 PC2", "A"),
        ("a.fam", "F A 0 0 1 -9\n", "FID IID PAT MAT SEX PHENO1", "F"),
        ("a.sample", "ID_1 ID_2 sex\n0 0 D\n1 1 2\n", "ID_1 ID_2 sex", "1"),
        ("a.txt", "A NA\nB 2\nC 3\n", "column_1 column_2", "A"),
        ("r.txt", '"x" "y"\n"A" 1 2\n"B" 3 4\n', "column_1 x y", "A"),
        ("pandas.csv", ",0,1\nA,0.5,2\nB,3,4\n", "column_1 0 1", "A"),
        ("atlas.csv", "subject,2001,2002\nA,0.5,2\nB,3,4\n", "subject 2001 2002", "A"),
    ],
)
def test_headers_that_are_absent_or_odd(write, name, content, columns, first):
    table = read_table(write(content, name))
    assert table.columns == columns.split()
    assert table.cells([0])[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (CLEAN[:-11], "line 4 has 2 cells.*cut off"),
        (CLEAN.replace("New York", "York, UK"), "line 3 has 5 cells.*quotes"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut off"),
        (zstandard.compress(CLEAN.encode())[:-5], "damaged or cut off"),
        (b"PK\x03\x04 and no more", "not a whole .xlsx"),
        (bytes(range(256)), "not a text file"),
        (CLEAN.replace("21.5", "2l.5"), "line 2: age is '2l.5'"),
        ("ID,age\nP1,unknown\nP2,3\nP3,4\nP4,5\n", "line 2: age is 'unknown'"),
        (CLEAN.replace("21.5", "21_5"), "line 2: age is '21_5'"),
        (CLEAN.replace("21.5", "10²"), "line 2: age is '10²'"),
        (CLEAN.replace("21.5", "-inf"), "not a finite number"),
        (CLEAN.replace("site", "age"), "more than one column named 'age'"),
        (CLEAN.replace("age", "ages"), "Did you mean 'ages'"),
        ("ID\tage\nA\t1,234\nB\t2,345\n", "decimals or thousands"),
        ("ID\tage\nA\t2.47\nB\t2,345\nC\t2.5\n", "line 3.*decimals or thousands"),
    ],
)
def test_a_fault_is_named_with_its_place(write, content, message):
    with pytest.raises(InputError, match=f"(?s)table.txt.*{message}"):
        read_table(write(content)).numbers(["age"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("name", ["Šimek", "Müller", "µ .", "mm³", "O’Neil"])
def test_the_shortest_file_keeps_its_letters(write, name, encoding):
    assert read_list(write(f"{name}\n".encode(encoding))) == [name]


def test_compression_goes_by_content_and_not_by_name(write):
    assert_is_clean(read_table(write(CLEAN, "unpacked.csv.gz")))


def test_a_misspelt_path_gets_the_nearest_file(write):
    with pytest.raises(InputError, match=r"Did you mean 'table\.txt'"):
        read_table(write(CLEAN).with_name("tabel.txt"))


@pytest.mark.parametrize(
    "content",
    ["a b\nc\n", "# names\r\na b\r\n\r\nc", "a b, c", '"a b"\t"c"', "a b\nc".encode("utf-16")],
)
def test_lists(write, content):
    assert read_list(write(content)) == ["a b", "c"]
    assert read_list(write(content), split_spaces=True) == ["a", "b", "c"]
