"""Our own reading and writing of chunks and shards, against Zarr's."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray

DTYPES = [np.float64, np.float16, np.int32, bool, str]


def made(folder, dtype, shards):
    words = np.array(["é", "", "ok"], object)
    values = words[np.arange(22) % 3] if dtype is str else (np.arange(22) % 3).astype(dtype)
    group = layout.create_store(folder, "result")
    layout.create_array(group, "column", ["variants"], [22], dtype, [4], shards)
    return ChunkedArray(folder / "column"), values


@pytest.mark.parametrize("shards", [None, [16]])
@pytest.mark.parametrize("dtype", DTYPES)
def test_zarr_reads_what_was_written(dtype, shards, tmp_path):
    array, values = made(tmp_path, dtype, shards)
    array.write_rows(8, values[8:])
    array.write_rows(0, values[:8])
    assert_array_equal(array.read_rows(), values)
    for _ in range(2):
        assert not any(array.pack(file) for file in range(array.n_files))
    assert len(list(array.folder.iterdir())) == 1 + (2 if shards else 6)
    assert zarr.open_array(array.folder)[:].tolist() == values.tolist()


@pytest.mark.parametrize("shards", [None, [16]])
@pytest.mark.parametrize("dtype", DTYPES)
def test_what_zarr_wrote_is_read(dtype, shards, tmp_path):
    array, values = made(tmp_path, dtype, shards)
    zarr.open_array(array.folder)[:] = values
    for start, stop in [(0, None), (3, 17), (16, 99), (5, 5), (22, 22), (9, 2)]:
        assert_array_equal(array.read_rows(start, stop), values[start:stop])


def test_damaged_chunks_and_shards_can_be_written_again(tmp_path):
    array, values = made(tmp_path, np.float64, [16])
    array.write_rows(0, values)
    (array.folder / "c.1.loose").write_bytes(b"")
    (array.folder / "c.2.loose").unlink()
    assert array.pack(0) == [1, 2]
    array.write_rows(4, values[4:12])
    assert array.pack(0) == array.pack(1) == []
    shard = array.folder / "c.0"
    whole = shard.read_bytes()
    for content in (b"", bytes(len(whole)), whole[:-1], bytes([whole[0] ^ 1]) + whole[1:]):
        shard.write_bytes(content)
        with pytest.raises(layout.DamagedStore), layout.reading(array.folder):
            array.read_rows()
        assert array.pack(0) == [0, 1, 2, 3]
        array.write_rows(0, values[:16])
        assert array.pack(0) == []
        assert shard.read_bytes() == whole
