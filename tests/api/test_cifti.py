from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, ParcelsAxis, ScalarAxis, SeriesAxis
from numpy.testing import assert_allclose, assert_array_equal

import daskgwas
from daskgwas import InputError
from daskgwas.io.connectomes.cifti import read_cifti
from daskgwas.stores.traits import TraitStore
from tests.genotype_files import random_calls, write_bed

NAMES = ["L_V1", "L_MST", "R_V1", "Thalamus"]
DENSE = (
    BrainModelAxis.from_surface([0, 2, 3], 5, "CortexLeft")
    + BrainModelAxis.from_surface([1], 5, "CortexRight")
    + BrainModelAxis("ThalamusLeft", voxel=[[1, 0, 2]], affine=np.eye(4), volume_shape=(3, 3, 3))
)
PLACES = [
    "CORTEX_LEFT_0",
    "CORTEX_LEFT_2",
    "CORTEX_LEFT_3",
    "CORTEX_RIGHT_1",
    "THALAMUS_LEFT_1_0_2",
]
PARCELS = ParcelsAxis.from_brain_models(
    list(zip(NAMES, [DENSE[:2], DENSE[2:3], DENSE[3:4], DENSE[4:]], strict=True))
)
SERIES = np.random.default_rng(0).normal(size=(3, 30, 4)).astype(np.float32)
EDGES = np.array([np.corrcoef(each.T)[np.triu_indices(4, 1)] for each in SERIES])


def save(path, values, rows, columns):
    path.parent.mkdir(exist_ok=True)
    Cifti2Image(np.asarray(values, np.float32), (rows, columns)).to_filename(path)
    return path


def contents(path):
    store = TraitStore(path)
    return store, store.read(slice(None), slice(None))


@pytest.mark.parametrize("kind", ["timeseries", "matrix"])
def test_parcellated_files_are_connectomes_aligned_by_name(tmp_path, kind):
    for person, series in enumerate(SERIES):
        order = np.roll(np.arange(4), person)
        stem, series, parcels = f"in/sub-{person}_task-rest", series[:, order], PARCELS[order]
        save(tmp_path / f"{stem}_timeseries.ptseries.nii", series, SeriesAxis(0, 0.8, 30), parcels)
        save(tmp_path / f"{stem}_boldmap.pconn.nii", np.corrcoef(series.T), parcels, parcels)
    out = daskgwas.import_connectomes(tmp_path / "in", kind=kind, out=tmp_path / "out", workers=1)
    store, values = contents(out)
    assert list(store.observations["person"]) == ["sub-0", "sub-1", "sub-2"]
    assert list(store.regions["name"]) == NAMES
    assert set(store.traits["kind"]) == {"correlation"}
    assert_allclose(values, EDGES, atol=1e-6)


def test_a_folder_with_both_forms_is_read_once(tmp_path):
    path = save(
        tmp_path / "in/sub-0_timeseries.ptseries.nii", SERIES[0], SeriesAxis(0, 1, 30), PARCELS
    )
    pd.DataFrame(SERIES[0], columns=NAMES).to_csv(
        path.with_name("sub-0_timeseries.tsv"), index=False
    )
    for select, ending in (((), "tsv"), ("extension=ptseries.nii", "nii")):
        out = tmp_path / ending
        daskgwas.import_connectomes(
            path.parent, kind="timeseries", select=select, out=out, workers=1
        )
        [source] = TraitStore(out).observations["source"]
        assert source.endswith(ending)


def test_each_file_of_maps_is_a_person(tmp_path):
    values, maps = np.arange(16.0).reshape(2, 2, 4), ScalarAxis(["thickness", "myelin"])
    for session, own in zip(("a", "b"), values, strict=True):
        save(tmp_path / f"sub-01_ses-{session}_morph.pscalar.nii", own, maps, PARCELS)
    store, found = contents(daskgwas.import_traits(tmp_path / "*.nii", out=tmp_path / "out"))
    assert list(store.observations["person"] + store.observations["session"]) == [
        "sub-01ses-a",
        "sub-01ses-b",
    ]
    assert list(store.traits["name"][[0, 7]]) == ["thickness:L_V1", "myelin:Thalamus"]
    assert_array_equal(found, values.reshape(2, 8))


@pytest.mark.parametrize("merged", [False, True])
def test_dense_maps_with_ids_as_hcp_names_them(tmp_path, merged):
    values, names = np.arange(10.0).reshape(2, 5), ["100206_Thickness", "100307_Thickness"]
    if merged:
        paths = save(tmp_path / "all.dscalar.nii", values, ScalarAxis(names), DENSE)
    else:
        paths = [
            save(
                tmp_path / f"{name[:6]}.thickness.32k_fs_LR.dscalar.nii",
                [own],
                ScalarAxis([name]),
                DENSE,
            )
            for name, own in zip(names, values, strict=True)
        ]
    store, found = contents(daskgwas.import_traits(paths, id_pattern=r"^\d+", out=tmp_path / "out"))
    assert list(store.observations["person"]) == ["100206", "100307"]
    assert list(store.traits["name"]) == PLACES
    assert_array_equal(found, values)


def test_workbenchs_voxel_sizes_cause_no_complaint(tmp_path, caplog):
    path = save(tmp_path / "a.dscalar.nii", [range(5)], ScalarAxis(["x"]), DENSE)
    content = path.read_bytes()
    path.write_bytes(content[:112] + bytes(24) + content[136:])
    assert read_cifti(path).values.tolist() == [[0, 1, 2, 3, 4]]
    assert not caplog.records


def test_files_of_the_wrong_kind_are_refused_with_the_way_out(tmp_path):
    time, one = SeriesAxis(0, 1, 2), ScalarAxis(["x"])
    dense = save(tmp_path / "a.dtseries.nii", np.ones((2, 5)), time, DENSE)
    series = save(tmp_path / "a.ptseries.nii", np.ones((2, 4)), time, PARCELS)
    maps = save(tmp_path / "a.dscalar.nii", np.ones((1, 5)), one, DENSE)
    fewer = save(tmp_path / "b.dscalar.nii", np.ones((1, 4)), one, DENSE[1:])
    nibabel.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)).to_filename(volume := tmp_path / "a.nii.gz")
    (cut := tmp_path / "cut.dscalar.nii").write_bytes(maps.read_bytes()[:-4])
    for paths, message in [
        (dense, "-cifti-parcellate"),
        (volume, "not a CIFTI"),
        (series, "import-connectomes"),
        ([maps, fewer], "differ in their parcels, vertices"),
        ([maps, cut], r"cut\.dscalar\.nii cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            daskgwas.import_traits(paths, out=tmp_path / "out")
    with pytest.raises(InputError, match="import-traits"):
        daskgwas.import_connectomes(maps, kind="matrix", out=tmp_path / "out", workers=1)


@pytest.mark.parametrize("kind", ["pconn", "pscalar", "dscalar"])
def test_explain_writes_its_z_map_in_the_layout_of_the_input(tmp_path, kind):
    calls, random = random_calls(2, 40, missing=0), np.random.default_rng(1)
    ids, places = [f"sub-{name}" for name in calls.ids], DENSE if kind == "dscalar" else PARCELS
    values = random.normal(size=(40, 4 if kind == "pconn" else 1, len(places)))
    if kind == "pconn":
        values += values.transpose(0, 2, 1)
    for name, own in zip(ids, values, strict=True):
        rows = PARCELS if kind == "pconn" else ScalarAxis([name])
        save(tmp_path / "in" / f"{name}.{kind}.nii", own, rows, places)
    traits, store = tmp_path / "in" / "*.nii", tmp_path / "traits.zarr"
    if kind == "pconn":
        traits = daskgwas.import_connectomes(
            traits, kind="matrix", values="z", out=store, workers=1
        )
    elif kind == "pscalar":
        traits = daskgwas.import_traits(traits, out=store)
    bed = write_bed(tmp_path / "a", replace(calls, ids=ids))
    options = {"test": "average", "no_qc": True, "workers": 1}
    chosen = {"trait_columns": "*,!CORTEX_LEFT_2"} if kind == "dscalar" else {}
    daskgwas.scan(bed, traits, out=tmp_path / "result.zarr", **options, **chosen)
    daskgwas.explain(tmp_path / "result.zarr", "rs0", out=tmp_path / "out", permutations=100)

    image = nibabel.load(tmp_path / "out" / f"z.{kind}.nii")
    r = np.corrcoef(calls.dosages[0], values.reshape(40, -1).T)[0, 1:].reshape(values.shape[1:])
    expected = r * np.sqrt(38 / (1 - r**2))
    if kind == "pconn":
        np.fill_diagonal(expected, np.nan)
    elif kind == "dscalar":
        expected[0, 1] = np.nan
    assert_allclose(image.get_fdata(), expected, atol=1e-4)
    assert image.header.get_axis(1) == places
    assert (
        image.nifti_header["intent_code"] == {"pconn": 3003, "pscalar": 3008, "dscalar": 3006}[kind]
    )
