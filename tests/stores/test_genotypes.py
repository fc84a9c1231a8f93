import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import daskgwas
from daskgwas import InputError
from daskgwas.stores.genotypes import writer as genotype_writer
from daskgwas.stores.genotypes.store import GenotypeStore, reopen_source
from tests.genotype_files import random_calls, write_bed

CALLS = random_calls(100, 8, missing=0.1).on(np.repeat(["1", "X"], [90, 10]))


@pytest.fixture
def store(tmp_path, monkeypatch):
    """Chunks of 4 variants, in shards of 32."""
    for name, value in {"_CHUNK_CELLS": 32, "_TABLE_CHUNK": 8}.items():
        monkeypatch.setattr(genotype_writer, name, value)
    bed = write_bed(tmp_path / "a", CALLS)
    return GenotypeStore.open(daskgwas.import_genotypes(bed, out=tmp_path / "in" / "store"))


def test_ranges_scattered_variants_and_views(store):
    view = pickle.loads(pickle.dumps(store.select_samples([6, 0, 3]).select_samples([1, 0])))
    assert_array_equal(view.read(3, 200).dosages, CALLS.dosages[3:, [0, 6]])
    rows = [99, 0, 17, 0, 16, 91]
    taken = view.take(rows)
    assert_array_equal(taken.dosages, CALLS.dosages[rows][:, [0, 6]])
    assert_array_equal(taken.haploid, (np.array(rows) >= 90)[:, None] & (taken.dosages != 1))
    assert view.take([]).dosages.shape == view.read(5, 5).dosages.shape == (0, 2)
    assert list(view.variants(31, 33)["variant_id"]) == ["rs31", "rs32"]


def test_xarray_reads_it_and_the_estimate_of_files_holds(store):
    dataset = xr.open_zarr(store.path, consolidated=False, chunks=None)
    assert_array_equal(dataset["calls"], CALLS.dosages)
    assert_array_equal(dataset["haploid"], store.read(0, 100).haploid)
    assert list(dataset["variant_id"].to_numpy()) == list(CALLS.variants["variant_id"])
    files = [path for path in store.path.rglob("*") if path.is_file()]
    n_haploid = len(store.haploid_shards)
    assert len(files) - n_haploid == genotype_writer.GenotypeLayout(100, 8, "calls").estimated_files


def test_damage_is_reported_and_never_read_as_missing(store):
    for name in ("calls/c.2.0", "haploid/c.2.0", "variant_id/c.1", "position/c.0"):
        file = store.path / name
        whole = file.read_bytes()
        for content in (None, b"", whole[:-9], whole[:20] + bytes([whole[20] ^ 1]) + whole[21:]):
            file.unlink() if content is None else file.write_bytes(content)
            with pytest.raises(InputError, match="is damaged"):
                store.variants(0, 100), store.take(np.arange(100))
        file.write_bytes(whole)


def test_a_result_finds_its_genotypes_after_a_move(store, tmp_path):
    description = store.select_samples([5, 2]).describe(tmp_path / "in" / "result")
    for result in (tmp_path / "elsewhere", tmp_path / "moved" / "result"):
        assert_array_equal(
            reopen_source(description, result).read(0, 9).dosages, CALLS.dosages[:9, [5, 2]]
        )
        if store.path.exists():
            shutil.move(tmp_path / "in", tmp_path / "moved")
    with pytest.raises(InputError, match="is gone"):
        reopen_source(description, tmp_path / "elsewhere")
    daskgwas.import_genotypes(np.eye(8), out=store.path)
    with pytest.raises(InputError, match="has changed"):
        reopen_source(description, tmp_path / "elsewhere")
