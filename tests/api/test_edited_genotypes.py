"""A large file is sampled for its fingerprint, which an edit in place may escape."""

import os
import time

import numpy as np
import pandas as pd
import pytest
import zarr

import daskgwas
from daskgwas import InputError
from daskgwas.io import fingerprints
from tests.genotype_files import opened, random_calls, write_bed

CALLS = random_calls(200, 40)


@pytest.fixture
def bed(tmp_path, monkeypatch):
    for name, value in {"_WHOLE_BYTES": 1500, "_N_WINDOWS": 2, "_WINDOW_BYTES": 16}.items():
        monkeypatch.setattr(fingerprints, name, value)
    return write_bed(tmp_path / "a", CALLS)


def touch(path):
    os.utime(path, (time.time() + 10,) * 2)


def edit(bed):
    before, content = opened(bed).fingerprint, bytearray(bed.read_bytes())
    content[1000] ^= 3
    bed.write_bytes(content)
    touch(bed)
    assert opened(bed).fingerprint == before


def test_an_import_notices_an_edit_and_forgives_a_touch(bed, tmp_path):
    out = daskgwas.import_genotypes(bed, out=tmp_path / "out")
    before = opened(out).fingerprint
    touch(bed)
    daskgwas.import_genotypes(bed, out=out)
    edit(bed)
    with pytest.raises(InputError, match=r"a\.bed was modified.*--force"):
        daskgwas.import_genotypes(bed, out=out)
    daskgwas.import_genotypes(bed, out=out, force=True)
    assert opened(out).fingerprint != before


@pytest.mark.parametrize("cause", ["too large", "older store"])
def test_without_a_checksum_a_new_time_is_not_trusted(bed, tmp_path, monkeypatch, cause):
    monkeypatch.setattr(fingerprints, "_CHECKSUM_BYTES", 0)
    out = daskgwas.import_genotypes(bed, out=tmp_path / "out")
    if cause == "older store":
        del zarr.open_group(out, mode="r+").attrs["source_states"]
    daskgwas.import_genotypes(bed, out=out)
    touch(bed)
    with pytest.raises(InputError, match="was modified"):
        daskgwas.import_genotypes(bed, out=out)


def test_a_scan_of_an_edited_file_is_not_already_complete(bed, tmp_path):
    traits = pd.DataFrame({"IID": CALLS.ids, "a": np.random.default_rng(0).normal(size=40)})
    options = {"out": tmp_path / "out", "test": "average", "allow_relatives": True, "workers": 1}
    daskgwas.scan(bed, traits, **options)
    touch(bed)
    daskgwas.scan(bed, traits, **options)
    edit(bed)
    with pytest.raises(InputError, match="was modified"):
        daskgwas.scan(bed, traits, **options)
