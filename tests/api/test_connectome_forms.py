"""Whole matrices as rows, directed matrices, and files that join runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskgwas
from daskgwas import InputError
from daskgwas.stores.traits import TraitStore
from tests.shared_files import ROOT

CASES = ROOT / "tests" / "cases"


@pytest.fixture
def imported(tmp_path):
    def run(paths, kind="matrix", **options):
        out = tmp_path / "edges.zarr"
        daskgwas.import_connectomes(paths, kind=kind, out=out, force=True, workers=1, **options)
        store = TraitStore(out)
        return store, store.read(slice(None), slice(None))

    return run


@pytest.mark.parametrize("order", [None, "upper-by-row"])
def test_a_row_may_be_a_whole_matrix(imported, order):
    case = CASES / "flattened-full-matrices"
    store, values = imported(case / "netmats.txt", ids=case / "ids.txt", edge_order=order)
    assert (list(store.observations["person"]), len(store.regions)) == (["S01", "S02", "S03"], 5)
    matrices = np.loadtxt(case / "netmats.txt").reshape(3, 5, 5)
    assert_allclose(values, matrices[:, *np.triu_indices(5, 1)], rtol=1e-6)
    assert values[0, 0] == pytest.approx(-0.2485)


def test_36_values_are_a_whole_matrix_only_if_it_is_symmetric(imported, tmp_path):
    series = np.random.default_rng(0).normal(size=(9, 30))
    path, six, nine = tmp_path / "sub-01.npy", np.corrcoef(series[:6]), np.corrcoef(series)
    np.save(path, six.ravel())
    assert_allclose(imported(path)[1][0], six[np.triu_indices(6, 1)], rtol=1e-6)
    np.save(path, triangle := nine[np.triu_indices(9, 1)])
    with pytest.raises(InputError, match="--edge-order"):
        imported(path)
    assert_allclose(imported(path, edge_order="upper-by-row", values="z")[1][0], triangle, 1e-6)


def test_the_directions_of_tractography_are_averaged_on_request(imported):
    pattern = CASES / "asymmetric-tractography" / "sub-*" / "fdt_network_matrix"
    with pytest.raises(InputError, match="--average-directions"):
        imported(pattern)
    _, values = imported(pattern, average_directions=True)
    counts = np.loadtxt(CASES / "asymmetric-tractography" / "sub-02" / "fdt_network_matrix")
    assert values[0, 0] == 250
    assert_allclose(values[1], ((counts + counts.T) / 2)[np.triu_indices(len(counts), 1)])


@pytest.mark.parametrize(
    ("runs", "joined", "choice"),
    [
        (["dir-LR_", "dir-RL_"], "", "dir=none"),
        (["dir-LR_run-1_", "dir-RL_run-1_"], "", "dir=none,run=none"),
        (["dir-LR_run-1_", "dir-RL_run-1_"], "run-1_", "dir=none"),
        (["dir-LR_run-1_", "dir-LR_run-2_"], "dir-LR_", "run=none"),
    ],
)
def test_a_joined_file_is_not_imported_beside_its_runs(
    imported, tmp_path, caplog, runs, joined, choice
):
    (folder := tmp_path / "xcp_d").mkdir()
    series = np.random.default_rng(0).normal(size=(40, 4))
    files = [("01", joined, series), ("01", runs[0], series[:20]), ("01", runs[1], series[20:])]
    for person, run, part in [*files, ("02", runs[0], series[:20])]:
        path = folder / f"sub-{person}_task-rest_{run}timeseries.tsv"
        np.savetxt(path, part, delimiter="\t", header="A\tB\tC\tD", comments="")
    with pytest.raises(InputError, match=f"--select {choice} for the joined"):
        imported(folder, "timeseries")
    store, _ = imported(folder, "timeseries", select=choice)
    assert list(store.observations["time_points"]) == [40]
    assert "leaves no file of sub-02" in caplog.text
