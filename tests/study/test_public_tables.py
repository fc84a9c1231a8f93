"""Every public table of traits or covariates is read rightly, or refused for its known fault."""

import numpy as np
import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.io.tables.reading import read_table
from tests.shared_files import DATA, needs_data
from tests.study.cohorts import assemble, genotyped, said, trait_frame, values

pytestmark = needs_data

FREESURFER = [
    "abide-freesurfer/lh.aparc_table_thickness.tsv",
    "abide-freesurfer/rh.aparc_table_thickness.tsv",
    "abide-freesurfer/aseg_table.tsv",
]
FAM = {"header": None, "sep": r"\s+"}
TABLES = {
    **{name: {} for name in FREESURFER},
    "abide-aal116/covariates.tsv": {},
    "abide-aal116/phenotypes_all.csv": {"sep": ","},
    "1000g/phase3_samples.panel": {"usecols": range(4)},
    "1000g/world_thinned.eigenvec": {},
    "mouse-hs/traits.tsv": {},
    "mouse-hs/covariates.tsv": {},
    "mouse-hs/mouse_hs1940.fam": FAM,
    "formats-genotype/plink1_headerless.eigenvec": FAM,
    "formats-genotype/all_ploidy.psam": {},
    "formats-genotype/bgen_example.16bits.psam": {},
    "formats-genotype/example_3chr.sample": {"sep": " ", "skiprows": [1]},
    "formats-imaging/ds000030_participants.tsv": {},
}


def by_pandas(name, **settings):
    settings = {"sep": "\t"} | TABLES.get(name, FAM) | settings
    return pd.read_csv(DATA / name, **settings)


def people_of(fam):
    table = by_pandas(fam, dtype=str)
    return genotyped(table[1], table[0])


def with_any_traits(samples, **options):
    return assemble(samples, traits=trait_frame(list(samples["iid"])), **options)


@pytest.mark.parametrize("name", TABLES)
def test_every_cell_equals_what_pandas_reads_when_told_the_format(name):
    table, expected = read_table(DATA / name), by_pandas(name)
    np.testing.assert_array_equal(table.frame(), by_pandas(name, dtype=str).fillna(""))
    numeric = [dtype.kind in "if" for dtype in expected.dtypes]
    names = list(np.array(table.columns)[numeric])
    np.testing.assert_array_equal(table.numbers(names), expected.loc[:, numeric])


def test_mice():
    mice, traits = people_of("mouse-hs/mouse_hs1940.fam"), DATA / "mouse-hs/traits.tsv"
    assert "--missing-traits complete 36 22" in said(assemble(mice, traits=traits))
    cohort = assemble(
        mice,
        traits=traits,
        trait_columns="HDL, LDL, TotCholesterol, Triglycerides",
        covariates=DATA / "mouse-hs/covariates.tsv",
        covariate_columns="sex",
        missing_traits="complete",
    )
    assert values(cohort).shape == (1344, 4)
    phenotypes = assemble(mice, traits=DATA / "mouse-hs/mouse_hs1940.fam")
    assert list(phenotypes.trait_table["name"]) == [f"PHENO{index}" for index in range(1, 7)]


def test_freesurfer_tables_join_and_their_faults_are_reported():
    tables = [DATA / name for name in FREESURFER]
    everyone = genotyped(by_pandas(FREESURFER[0]).iloc[:, 0])
    cohort = assemble(everyone, traits=tables)
    assert values(cohort).shape == (1035, 35 + 35 + 55 - 4)
    assert "4 constant" in said(cohort, warning=True)
    assert "An exact 0 is an outlier" in said(cohort, warning=True)
    cohort = assemble(everyone, traits=tables[:2], missing_values="*_thickness=0")
    assert np.isnan(values(cohort)).any(axis=1).sum() == 8
    assert len(with_any_traits(everyone, covariates=tables[2]).design_names) == 1 + 47


@pytest.mark.parametrize("name", ["covariates.tsv", "phenotypes_all.csv"])
@pytest.mark.parametrize("column", ["SUB_ID", "FILE_ID"])
def test_abide_phenotypes(name, column):
    samples = genotyped(by_pandas("abide-aal116/covariates.tsv", dtype=str)[column])
    options = {"covariates": DATA / "abide-aal116" / name, "covariate_columns": "SITE_ID,FIQ"}
    with pytest.raises(InputError, match="FIQ is -9999 in 12 rows"):
        with_any_traits(samples, **options)
    cohort = with_any_traits(samples, **options, missing_values="-9999")
    assert len(cohort.sample_ids) == 200 - 12 - 9
    assert f"by {column}" in said(cohort)


def test_components_and_populations():
    tables = [DATA / "1000g/world_thinned.eigenvec", DATA / "1000g/phase3_samples.panel"]
    world = people_of("1000g/world_thinned.fam")
    cohort = with_any_traits(world, covariates=tables, covariate_columns="PC*,gender")
    assert cohort.design.shape == (1033, 12)
    name = "formats-genotype/plink1_headerless.eigenvec"
    cohort = with_any_traits(people_of(name), covariates=DATA / name)
    assert cohort.design_names == ["intercept", "PC1", "PC2"]
    assert len(cohort.sample_ids) == 1384


def test_a_bids_participants_table():
    name = "formats-imaging/ds000030_participants.tsv"
    samples = genotyped(by_pandas(name)["participant_id"].str.removeprefix("sub-"))
    options = {"covariates": DATA / name, "covariate_columns": "age,diagnosis,ScannerSerialNumber"}
    with pytest.raises(InputError, match="would match 272"):
        with_any_traits(samples, **options)
    cohort = with_any_traits(samples, **options, id_pattern="sub-(.*)")
    assert "ScannerSerialNumber number 35343 (" in said(cohort)
