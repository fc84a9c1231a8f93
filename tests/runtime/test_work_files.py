import ast

import numpy as np
import pytest

from daskgwas.runtime.work_files import load_arrays, load_rows, save_arrays
from daskgwas.stores.layout import DamagedStore

MATRIX = np.arange(12, dtype=np.float32).reshape(3, 4)


@pytest.mark.parametrize(
    "values", [MATRIX, MATRIX.T, MATRIX[:0], MATRIX > 3, np.array(7), np.array(["a", "βc"])]
)
def test_arrays_come_back_without_the_parser_that_threads_cannot_share(
    values, tmp_path, monkeypatch
):
    save_arrays(tmp_path / "file.npz", **{"a/values": values, "b/other": MATRIX})
    with monkeypatch.context() as patch:
        patch.delattr(ast, "literal_eval")
        found = load_arrays(tmp_path / "file.npz", "a/")
    assert list(found) == ["values"]
    np.testing.assert_array_equal(found["values"], values, strict=True)


def test_an_array_of_several_pieces_is_whole_and_checked(tmp_path):
    save_arrays(path := tmp_path / "file.npz", values=(values := np.arange(100_001.0)))
    np.testing.assert_array_equal(load_arrays(path)["values"], values)
    path.write_bytes(path.read_bytes().replace(values[-1].tobytes(), values[1].tobytes()))
    with pytest.raises(DamagedStore):
        load_arrays(path)


def test_rows_are_read_alone_and_a_flipped_bit_is_noticed(tmp_path):
    path = tmp_path / "file.npz"
    save_arrays(path, values=MATRIX)
    np.testing.assert_array_equal(load_rows(path, np.array([2, 0])), MATRIX[[2, 0]])
    content = bytearray(path.read_bytes())
    content[content.index(MATRIX.tobytes()) + 5] ^= 1
    path.write_bytes(content)
    with pytest.raises(DamagedStore):
        load_arrays(path)
