"""A result whose chunks share files holds what it would hold otherwise."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskgwas
from daskgwas.pipelines import result_run
from daskgwas.pipelines.scan import blocks, workspace
from daskgwas.stores import result as result_store
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.genotypes.writer import GenotypeLayout
from daskgwas.stores.layout import DamagedStore

RNG = np.random.default_rng(0)
STUDY = {
    "genotypes": pd.DataFrame(RNG.binomial(2, 0.4, (60, 50)).astype(float)).add_prefix("snp"),
    "traits": pd.DataFrame(RNG.normal(size=(60, 4))).add_prefix("t"),
    "trait_groups": pd.DataFrame({"trait": ["t0", "t1", "t2", "t3"], "group": [*"aabb"]}),
    "test": "pom-aspu,manova",
    "allow_relatives": True,
    "max_draws": 1000,
    "refine": 0,
    "chunk_size": 8,
    "workers": 1,
}


@pytest.fixture(autouse=True)
def seven_chunks(monkeypatch):
    for module in (blocks, workspace):
        monkeypatch.setattr(module, "block_size", lambda *_: 8)


def n_files(path):
    return sum(each.is_file() for each in path.rglob("*"))


def test_a_scan_is_packed_after_a_repair_and_reads_alike(tmp_path, monkeypatch, caplog):
    plain, packed = tmp_path / "plain", tmp_path / "packed"
    daskgwas.scan(**STUDY, out=plain)
    pack, lost = ChunkedArray.pack, ["position/c.5.loose", "groups/manova_stat/c.0.1.loose"]
    lost.append("pom_aspu_neglog10p/c.5.loose")

    def lose_and_pack(array, *key):
        while lost:
            (packed / lost.pop()).unlink()
        return pack(array, *key)

    monkeypatch.setattr(result_store, "_SHARDS", 2)
    monkeypatch.setattr(blocks, "_MOST_QUICK_TASKS", 3)
    monkeypatch.setattr(result_run, "MOST_MARKERS", 10)
    monkeypatch.setattr(ChunkedArray, "pack", lose_and_pack)
    daskgwas.scan(**STUDY, out=packed)
    assert "damaged and will be redone: 1, 5" in caplog.text
    assert not list(packed.rglob("*.loose")) and n_files(packed / "work") < 3
    assert (n_files(plain / "status"), n_files(packed / "status")) == (8, 3)
    assert daskgwas.status(packed).state == "complete"
    summaries = [result_store.ResultStore(path).attrs["summary"] for path in (plain, packed)]
    assert summaries[0] == summaries[1]
    for group in (None, "b"):
        xr.testing.assert_equal(*(daskgwas.open_result(p, group=group) for p in (plain, packed)))
    for group in (None, "groups"):
        through_zarr = (xr.open_zarr(p, group=group, consolidated=False) for p in (plain, packed))
        xr.testing.assert_equal(*through_zarr)

    daskgwas.scan(**STUDY, out=packed)
    (packed / "position" / "c.1").unlink()
    with pytest.raises(DamagedStore, match="chunks 4, 5, 6"):
        daskgwas.scan(**STUDY, out=packed)


def test_every_array_of_a_scan_of_sets_is_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(result_store, "_SHARDS", 2)
    sets = pd.DataFrame({"set": [*"abcdef"], "variant": STUDY["genotypes"].columns[:6]})
    study = STUDY["genotypes"], STUDY["traits"][["t0"]], tmp_path / "sets"
    daskgwas.scan_sets(*study, sets=sets, test="ssu", chunk_size=1, workers=1)
    assert ChunkedArray(tmp_path / "sets" / "position").is_sharded
    assert not list(tmp_path.rglob("*.loose"))


def test_ten_million_variants_keep_to_a_file_quota():
    n_chunks = -(-(10**7) // blocks.chunk_size(10**7, 40_000, 6670))
    assert n_chunks > 5000
    each_column = 1 + -(-n_chunks // result_store.chunks_per_file(n_chunks))
    assert 40 * each_column + GenotypeLayout(10**7, 40_000, "probabilities").estimated_files < 10**4
