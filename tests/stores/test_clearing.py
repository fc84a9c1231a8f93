"""No command removes an input, or a file that it did not write."""

import shutil

import numpy as np
import pytest
import xarray as xr

import daskgwas
from daskgwas import InputError
from daskgwas.simulation.example import write_example
from daskgwas.stores import layout
from daskgwas.stores.clearing import clear_output


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    inputs = write_example(folder, 60, 200, 5).inputs
    daskgwas.scan(**inputs, test="manova", out=folder / "scan", workers=1)
    rng = np.random.default_rng(0)
    ids = [line.split()[1] for line in (folder / "genotypes.fam").read_text().splitlines()]
    rows = [f"{each}\t{rng.normal()}\t{rng.normal()}\n" for each in ids]
    (folder / "table.tsv").write_text("IID\ta\tb\n" + "".join(rows))
    np.save(folder / "sub-1.npy", rng.normal(size=(40, 5)))
    return folder


@pytest.fixture
def result(study, tmp_path):
    return shutil.copytree(study / "scan", tmp_path / "r.zarr")


def scan(study, out, **options):
    usual = {"genotypes": study / "genotypes.bed", "traits": study / "table.tsv", "test": "manova"}
    return daskgwas.scan(**usual | options, out=out, workers=1)


VERBS = {
    "scan": scan,
    "genotypes": lambda s, out, **o: daskgwas.import_genotypes(s / "genotypes.bed", out=out, **o),
    "traits": lambda s, out, **o: daskgwas.import_traits(s / "table.tsv", out=out, **o),
    "connectomes": lambda s, out, **o: daskgwas.import_connectomes(
        s / "sub-1.npy", out=out, kind="timeseries", regions_in="columns", **o
    ),
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("verb", VERBS)
def test_force_replaces_a_store_around_the_users_files(study, tmp_path, verb):
    VERBS[verb](study, out := tmp_path / "out")
    ours = contents(out)
    (out / "plots").mkdir()
    for name in ("notes.txt", "README", "c.1", "plots/figure.png"):
        (out / name).write_text(name)
    (out / "link").symlink_to(study / "scan" / "study")
    shutil.copytree(study / "connectomes.zarr", out / "edges")
    xr.Dataset({"x": ("i", [1.0])}).to_zarr(out / "mine.zarr", consolidated=False)
    theirs = {path: data for path, data in contents(out).items() if path not in ours}
    VERBS[verb](study, out, force=True)
    assert layout.store_attributes(out)["complete"] and (out / "link" / "zarr.json").exists()
    assert theirs.items() <= contents(out).items()


def test_traits_inside_a_result_are_used_and_kept(study, result):
    traits = shutil.copy(study / "table.tsv", result)
    assert scan(study, result, traits=traits, force=True).attrs["summary"]["n_traits"] == 2
    assert (result / "table.tsv").exists()


@pytest.mark.parametrize("option", ["genotypes", "traits"])
def test_a_store_that_holds_an_input_is_left_as_it_is(study, result, tmp_path, option):
    (tmp_path / "link").symlink_to(result / "genotypes")
    given = {
        "genotypes": tmp_path / "link",
        "traits": shutil.copy(study / "table.tsv", result / "work"),
    }
    before = contents(result)
    with pytest.raises(InputError, match="holds, one of the inputs"):
        scan(study, result, force=True, **{option: given[option]})
    assert contents(result) == before


def test_a_file_among_the_arrays_stops_force(study, result):
    (result / "study" / "notes.txt").touch()
    before = contents(result)
    with pytest.raises(InputError, match=r"did not write.*notes\.txt"):
        scan(study, result, force=True)
    assert contents(result) == before


def test_a_folder_with_an_arrays_name_is_not_overwritten(study, result):
    clear_output(result, "result", force=True)
    layout.make_bare(result, "result")
    (result / "position").mkdir()
    (result / "position" / "notes.txt").touch()
    with pytest.raises(InputError, match="position is in the way"):
        scan(study, result)
    assert (result / "position" / "notes.txt").exists()


def test_a_refused_scan_leaves_the_folder_as_it_found_it(study, result, tmp_path):
    (tmp_path / "empty").mkdir()
    (result / "notes.txt").touch()
    for out in (tmp_path / "empty", tmp_path / "new", result):
        with pytest.raises(InputError, match="No variant can be tested"):
            scan(study, out, min_mac=1000, force=True)
    assert not any((tmp_path / "empty").iterdir()) and not (tmp_path / "new").exists()
    scan(study, result)
    assert (result / "notes.txt").exists()


def test_a_table_is_not_written_over_an_input(study, result):
    genes = shutil.copy(study / "genes.tsv", result.parent)
    with pytest.raises(InputError, match="is one of the inputs"):
        daskgwas.loci(result, file=genes, genes=genes, force=True)
