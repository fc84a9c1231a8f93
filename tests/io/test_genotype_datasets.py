import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import daskgwas
from tests.genotype_files import random_calls, read_whole, vcf_text, write_bed


@pytest.mark.parametrize("dims", [("sample", "variant"), ("person", "marker"), ("row", "snp")])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_data_array_keeps_its_labels(dims, transposed):
    ids = ["2", "0", "1"]
    coords = {dims[0]: ids, dims[1]: ["rs1", "rs2"], "chromosome": (dims[1], ["chr1", "23"])}
    array = xr.DataArray([[0, 1], [2, np.nan], [1, 1]], dims=dims, coords=coords)
    source, variants, genotypes = read_whole(array.T if transposed else array)
    assert list(source.samples["iid"]) == ids
    assert variants[["variant_id", "chromosome"]].to_numpy().tolist() == [
        ["rs1", "1"],
        ["rs2", "X"],
    ]
    assert_array_equal(genotypes.dosages, array.T)


@pytest.mark.parametrize("format", ["bed", "vcf"])
def test_an_opened_store_is_read_as_its_path_is(tmp_path, format):
    records = [
        ("24", 1, "a", "G", "R2=0.5", "GT:GP", "0/0:0.7,0.2,0.1", "./.:.", "1/1:0,0.25,0.75"),
        ("24", 2, "b", "G,T", ".", "GT", "0/2", "0/1", "0/0"),
        ("X", 3, "c", "G", ".", "GT", "1", "0/1", "0"),
    ]
    (tmp_path / "a.vcf").write_bytes(vcf_text("abc", records, ["##reference=hg38"]))
    write_bed(tmp_path / "a", random_calls(3, 5, missing=0.3).on(["24", "24", "X"]))
    path = tmp_path / "out"
    daskgwas.import_genotypes(tmp_path / f"a.{format}", out=path, chr_set=38, workers=1)
    dataset = xr.open_zarr(path, consolidated=False)
    (ours, *actual), (theirs, *expected) = read_whole(dataset), read_whole(path)
    assert (ours.build, ours.chr_set, ours.coding) == (theirs.build, 38, theirs.coding)
    pd.testing.assert_frame_equal(ours.samples, theirs.samples)
    pd.testing.assert_frame_equal(actual[0], expected[0])
    for name in ("dosages", "heterozygote", "haploid"):
        assert_array_equal(getattr(actual[1], name), getattr(expected[1], name))
    array = dataset["calls" if format == "bed" else "dosages"].isel(samples=[2, 0])
    assert list(read_whole(array, chr_set=38)[0].samples["iid"]) == list(
        ours.samples["iid"][[2, 0]]
    )
