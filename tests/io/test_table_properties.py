"""Any file gives the right table or an `InputError`, which the command turns into status 2."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from daskgwas.errors import InputError
from daskgwas.io.tables.cells import NOT_A_NUMBER, NumberStyle
from daskgwas.io.tables.reading import read_list, read_table

seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=300, phases=[Phase.generate]
)

words = st.builds(
    "{}{}{}".format,
    st.sampled_from(["Left", "été", "x", "T1"]),
    st.sampled_from(["", *" ,;|'\"_-#", ", "]),
    st.sampled_from(["side", "B"]),
)
identifiers = st.builds("{}{}".format, st.sampled_from(["", "0", "sub-"]), st.integers(0, 999))
numbers = st.one_of(
    st.none(),
    st.integers(-9999, 9999).map(float),
    st.integers(-(10**6), 10**6).map(lambda whole: whole / 1000),
    st.floats(allow_nan=False, allow_infinity=False),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.txt"


@st.composite
def saved_tables(draw):
    """Return IDs, labels, numbers, the names of all their columns, and a file of them."""
    ids = draw(st.lists(identifiers, min_size=1, max_size=8))
    labels = [draw(words) for _ in ids]
    width = draw(st.integers(1, 3))
    values = [[draw(numbers) for _ in range(width)] for _ in ids]
    values[-1][-1] = values[0][0] = 0.25
    names = [draw(st.sampled_from(["IID", "code"])), "group"]
    names += [f"{draw(words)}{index}" for index in range(width)]

    delimiter = draw(st.sampled_from("\t,;| "))
    mark = draw(st.sampled_from(".,"))
    missing = draw(st.sampled_from(["NA", "n/a", "NaN", "."] + [""] * (delimiter != " ")))
    cells = [[missing if v is None else repr(v).replace(".", mark) for v in row] for row in values]
    text = io.StringIO()
    text.write(draw(st.sampled_from(["", "\n", "Results\n\n", "## tool 1.2\n"])))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([names, *([a, b, *row] for a, b, row in zip(ids, labels, cells, strict=True))])
    content = text.getvalue().encode(draw(st.sampled_from(["utf-8-sig", "latin-1", "utf-16"])))
    content = gzip.compress(content, mtime=0) if draw(st.booleans()) else content
    return ids, labels, np.array(values, dtype=float), names, content


@seeded
@given(saved_tables())
def test_a_saved_table_is_read_back_exactly(path, saved):
    ids, labels, values, names, content = saved
    path.write_bytes(content)
    table = read_table(path)
    assert table.columns == names
    assert list(table.text(names[0])) == ids
    assert list(table.text("group")) == labels
    np.testing.assert_array_equal(table.numbers(names[2:]), values)


@seeded
@given(
    st.one_of(
        st.binary(max_size=60),
        st.text('ab1.0,;\t \n\r"#-_|\x00é=', max_size=60).map(str.encode),
        st.tuples(saved_tables(), st.integers(0, 200)).map(lambda pair: pair[0][-1][: pair[1]]),
    ),
    st.sampled_from([None, True, False]),
)
def test_any_bytes_give_a_whole_table_or_a_message(path, content, header):
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert all(read_list(path))
    try:
        table = read_table(path, header=header)
        assert table.frame().shape == (len(table), len(table.columns))
        assert not np.isinf(table.numbers(table.columns)).any()
    except InputError as error:
        assert str(path) in str(error)


@seeded
@given(
    st.lists(st.text("0129.,-+e_ NAinf", max_size=7), min_size=1, max_size=4),
    st.sampled_from(
        [("unknown", "decimal"), ("thousands", "decimal"), ("decimal", "unknown")],
    ),
)
def test_parsing_many_cells_at_once_equals_parsing_each(cells, marks):
    style = NumberStyle(*marks)
    np.testing.assert_array_equal(style.parse(cells), [style.number(cell) for cell in cells])
    assert style.number("1_0") == NOT_A_NUMBER
