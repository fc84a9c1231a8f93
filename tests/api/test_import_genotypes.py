from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import daskgwas
from daskgwas import InputError
from daskgwas.cli.importing import import_genotypes as command
from daskgwas.pipelines.imports import genotype_import
from daskgwas.runtime.stage import Graph
from daskgwas.stores.genotypes import writer as genotype_writer
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.layout import store_attributes
from daskgwas.study.limits import LIMITS
from tests.genotype_files import WRITERS, opened, random_calls, read_whole, write_bed

CALLS = random_calls(100, 30)


def stored(path):
    store = GenotypeStore.open(path)
    return store.read(0, store.n_variants).dosages


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(genotype_writer, "_TABLE_CHUNK", 8)


@pytest.mark.parametrize("format", ["bed", "bgzf"])
def test_people_are_chosen_and_variants_filtered_on_them(tmp_path, format):
    path, out = WRITERS[format](tmp_path / "a", CALLS), tmp_path / "out"
    pd.DataFrame({"IID": CALLS.ids, "age": range(30)}).to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "remove").write_text("03\n")
    arguments = [path, "--out", out, "--covariates", tmp_path / "t.csv", "--where", "age<20"]
    arguments += ["--remove", tmp_path / "remove", "--min-maf", "0.2", "--region", "1"]
    CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    chosen = np.delete(CALLS.dosages[:50, :20], 3, axis=1)
    common = np.abs(np.nanmean(chosen, axis=1, dtype=float) / 2 - 0.5) <= 0.3 + 1e-9
    assert_array_equal(stored(out), chosen[common])
    assert store_attributes(out)["variants_left_out"] == {
        "outside_region": 50,
        "low_maf": (~common).sum(),
    }
    assert not {"work", "scratch"} & {child.name for child in out.iterdir()}


def test_only_withdrawn_people_are_left_out_by_default(tmp_path):
    calls = replace(
        CALLS, ids=["-1", *CALLS.ids[1:]], dosages=CALLS.dosages * (np.arange(100) > 0)[:, None]
    )
    out = daskgwas.import_genotypes(write_bed(tmp_path / "a", calls), out=tmp_path / "out")
    assert_array_equal(stored(out), calls.dosages[:, 1:])


def test_stores_can_be_joined_and_subset_but_not_replaced_by_their_own_copy(tmp_path):
    halves = [
        daskgwas.import_genotypes(write_bed(tmp_path / name, CALLS.part(rows)), out=tmp_path / name)
        for name, rows in {"a": np.s_[:45], "b": np.s_[45:]}.items()
    ]
    out = daskgwas.import_genotypes(halves, out=tmp_path / "out", keep=["04", "01"])
    assert_array_equal(stored(out), CALLS.dosages[:, [1, 4]])
    with pytest.raises(InputError, match="one of the inputs"):
        daskgwas.import_genotypes(out, out=out, force=True)


def test_a_scans_copy_keeps_a_row_for_unread_variants(tmp_path):
    _, variants, genotypes = read_whole(write_bed(tmp_path / "a", CALLS), region="2")
    assert list(variants["problem"]) == ["not_imported"] * 50 + [""] * 50
    assert_array_equal(genotypes.dosages[50:], CALLS.dosages[50:])


@pytest.mark.parametrize("format", ["bed", "vcf"])
def test_an_interrupted_import_resumes_unless_its_input_changed(tmp_path, monkeypatch, format):
    path, out = WRITERS[format](tmp_path / "a", CALLS), tmp_path / "out"
    starts = []

    def write_or_fail(store, layout, start, blocks):
        starts.append(start)
        if len(starts) == 4:
            raise ZeroDivisionError
        return genotype_writer.write_variants(store, layout, start, blocks)

    monkeypatch.setattr(genotype_import, "write_variants", write_or_fail)
    with pytest.raises((ZeroDivisionError, daskgwas.RunError)):
        daskgwas.import_genotypes(path, out=out, workers=1)
    with pytest.raises(InputError, match="unfinished"):
        stored(out)
    other = WRITERS[format](tmp_path / "b", random_calls(100, 30, seed=1))
    for changed in ({"genotypes": other}, {"genotypes": path, "min_mac": 1}):
        with pytest.raises(InputError, match="--force"):
            daskgwas.import_genotypes(out=out, **changed)
    for _ in range(2):
        daskgwas.import_genotypes(WRITERS[format](tmp_path / "moved", CALLS), out=out)
    assert len(starts) == 5
    assert_array_equal(stored(out), CALLS.dosages)
    daskgwas.import_genotypes(path, out=out, force=True, region="1")
    assert_array_equal(stored(out), CALLS.dosages[:50])


def test_a_refused_import_leaves_nothing_and_spares_an_older_store(tmp_path):
    path, out = WRITERS["vcf"](tmp_path / "a", CALLS), tmp_path / "out"
    with pytest.raises(InputError, match=r"No variant passes the filters \(100 outside_region\)"):
        daskgwas.import_genotypes(path, out=out, region="7")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        daskgwas.import_genotypes(path, out=out)
    assert not out.exists()
    daskgwas.import_genotypes(bed := write_bed(tmp_path / "a", CALLS), out=out)
    bed.write_bytes(bed.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut off"):
        daskgwas.import_genotypes(bed, out=out, force=True)
    assert_array_equal(stored(out), CALLS.dosages)


def test_too_many_variants_are_refused_from_the_header(tmp_path):
    path = WRITERS["bgen"](tmp_path / "a", CALLS)
    content = bytearray(path.read_bytes())
    content[8:12] = (LIMITS["variants"][0] + 1).to_bytes(4, "little")
    path.write_bytes(content)
    with pytest.raises(InputError, match="variants, and the limit is"):
        daskgwas.import_genotypes(path, out=tmp_path / "out")


def test_every_format_gives_the_same_p_values(tmp_path):
    calls = random_calls(20, 60, missing=0.01)
    traits = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 5)), calls.ids, list("abcde"))
    traits.index.name = "IID"
    p_values = [
        daskgwas.scan(
            genotypes=WRITERS[format](tmp_path / "a", calls),
            traits=traits,
            out=tmp_path / format,
            allow_relatives=True,
        )["pom_aspu_neglog10p"].to_numpy()
        for format in ("bed", "pgen", "bgen", "bgzf", "vcz")
    ]
    assert np.isfinite(p_values[0]).sum() >= 15
    for other in p_values[1:]:
        assert_array_equal(other, p_values[0])


def test_writing_waits_for_the_index_within_one_graph(tmp_path):
    source = opened(write_bed(tmp_path / "a", CALLS))
    writing = next(source.import_stages(np.arange(30), tmp_path / "store", tmp_path / "work"))
    assert [stage.name for stage in Graph([writing]).stages] == [
        "index-genotypes",
        "write-genotypes",
    ]
    assert not (tmp_path / "work" / "done").exists()
