import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas import InputError
from daskgwas.cli.main import main
from daskgwas.simulation import traits as simulated
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table
from tests.shared_files import DATA, needs_data

# From plink2 --glm, with sex as the covariate: variant, allele, n, beta, standard error and p.
KNOWN_LOCI = {
    "HDL": ("rs13476237", "A", 1594, 0.231292, 0.0141188, 7.39546e-56),
    "TotCholesterol": ("rs13476237", "A", 1689, 0.278356, 0.019842, 2.27657e-42),
    "LDL": ("rs13476237", "A", 1637, 0.0187135, 0.00405428, 4.22311e-06),
    "ALP": ("rs4224852", "G", 1691, -26.5473, 1.35637, 4.86058e-77),
    "CD8": ("rs3665150", "A", 1410, -0.610576, 0.0370973, 8.42932e-56),
}
QUICK = {"max_draws": 2000, "refine": 0, "allow_relatives": True}


@needs_data
def test_known_loci_of_the_mice_in_the_traits_own_units(tmp_path):
    mice = DATA / "mouse-hs"
    result = daskgwas.scan(
        mice / "mouse_hs1940.bed",
        mice / "traits.tsv",
        trait_columns=list(KNOWN_LOCI),
        covariates=mice / "covariates.tsv",
        covariate_columns="sex",
        extract=[locus[0] for locus in KNOWN_LOCI.values()],
        scale="rank",
        **QUICK,
    )
    for trait, (variant, allele, *numbers) in KNOWN_LOCI.items():
        row = daskgwas.explain(result, variant).traits.set_index("trait").loc[trait]
        assert row["effect_allele"] == allele and row["significant"]
        found = row[["n", "beta", "standard_error", "p"]].astype(float)
        np.testing.assert_allclose(found, numbers, rtol=5e-6)


@needs_data
def test_a_sub_network_planted_in_real_connectomes_is_named(tmp_path):
    from bed_reader import open_bed

    r = np.load(DATA / "abide-aal116" / "correlations.npz")["r"].astype(float)
    nodes = pd.read_csv(DATA / "annotation" / "Node_AAL116.node", sep="\t", header=None)
    nodes.columns = ["x", "y", "z", "network", "size", "name"]
    regions = nodes.assign(network="module " + nodes["network"].astype(str))
    bed = DATA / "1000g" / "eur_chr22.bed"
    with open_bed(bed) as file:
        people = pd.DataFrame({"person": file.iid[: len(r)]})
        calls, variants = file.read(np.s_[: len(r), ::3000]), list(file.sid[::3000])
    covariates = pd.read_csv(DATA / "abide-aal116" / "covariates.tsv", sep="\t")
    covariates = covariates[["AGE_AT_SCAN", "SEX", "SITE_ID"]].assign(IID=people["person"])

    # Each module gets a variant of its own, which explains 4% of the variance of its edges.
    z, modules = np.arctanh(r), sorted(set(regions["network"]))
    planted = np.array([simulated.edges_within(regions, module) for module in modules])
    z += 0.2 * np.nanstd(z, axis=0) * (((calls - calls.mean(axis=0)) / calls.std(axis=0)) @ planted)
    write_trait_store(
        tmp_path / "t", np.tanh(z), people, edge_table(regions, "correlation"), regions
    )
    result = daskgwas.scan(bed, tmp_path / "t", covariates=covariates, extract=variants, **QUICK)
    for module, variant in zip(modules, variants, strict=True):
        explanation = daskgwas.explain(result, variant, permutations=300)
        best = explanation.networks.iloc[0]
        print(explanation.summary[3], explanation.traits["significant"].sum())
        assert (best["network_a"], best["network_b"], best["significant"]) == (module, module, True)
        assert f"strongest within {module}" in repr(explanation)


def test_a_connectome_gets_tables_and_figures(example, connectome_result, tmp_path):
    arguments = ["explain", str(connectome_result), example.planted_variant, "--out", str(tmp_path)]
    done = CliRunner().invoke(main, arguments)
    assert "strongest within default" in done.stdout and "overestimated" in done.stdout
    assert (tmp_path / "summary.txt").read_text() == done.stdout
    figures = {"matrix", "edges", "regions", "effects", "genotypes", "powers"}
    for kind in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{kind}")} == figures

    table = {path.stem: pd.read_csv(path, sep="\t") for path in tmp_path.glob("*.tsv")}
    hits = table["traits"][:3]
    assert hits["significant"].all()
    assert set(hits["network_a"]) == set(hits["network_b"]) == {"default"}
    assert set(table["regions"]["network"][:3]) == {"default"}
    matrix = table["matrix"].set_index("region")
    for edge in table["traits"].itertuples():
        assert (
            matrix.at[edge.region_a, edge.region_b]
            == matrix.at[edge.region_b, edge.region_a]
            == edge.z
        )
    assert table["networks"]["n_edges"].sum() == len(table["traits"])
    assert table["networks"].loc[0, "mean_z"] == pytest.approx(hits["z"].mean(), rel=1e-5)
    winner = table["powers"].query("winner")
    assert len(table["powers"]) == 18 and len(winner) == 1
    assert winner["neglog10p"].item() == pytest.approx(table["tests"]["stat"].item(), rel=1e-5)

    assert CliRunner().invoke(main, arguments).exit_code == 2


def test_a_forced_explanation_replaces_the_old_one_and_spares_other_files(table_study, tmp_path):
    for name in ("networks.tsv", "matrix.png", "notes.txt"):
        (tmp_path / name).write_text("old")
    daskgwas.explain(table_study.result, f"rs{table_study.hit + 1}", tmp_path, force=True)
    assert [path.name for path in tmp_path.iterdir() if path.read_bytes() == b"old"] == [
        "notes.txt"
    ]
    traits = pd.read_csv(tmp_path / "traits.tsv", sep="\t")
    assert list(traits["trait"][:2]) == [table_study.traits.columns[0], "'=1+1"]
    assert list(traits["significant"]) == [True, True, False, False]
    assert (traits["p_corrected"] >= traits["p"]).all()


def test_a_variant_is_found_by_its_position(table_study):
    unnamed = table_study.variants.loc[1]
    for name in (f"chr1:{unnamed.position}", f"1:{unnamed.position}:G:A"):
        explanation = daskgwas.explain(table_study.result, name, permutations=100)
        assert explanation.variant["position"] == unnamed.position
        assert explanation.summary[0].startswith(f"1:{unnamed.position} ")


def test_a_variant_that_the_scan_left_out_is_explained_as_untested(table_study, tmp_path):
    result = table_study.scan(tmp_path / "r", test="pom-aspu", min_maf=0.48, exclude=["rs9"])
    with pytest.raises(InputError, match=r"no genotypes for rs9 \(status: excluded"):
        daskgwas.explain(result, "rs9")
    explanation = daskgwas.explain(result, f"rs{table_study.hit + 1}", permutations=100)
    assert "not tested in the scan: low_maf" in explanation.summary[0]
    assert explanation.powers is None and explanation.traits["significant"].any()


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("rs0", "has no variant 'rs0'"),
        ("twice", "matches 2 variants.*1:8001"),
        ("rs8", "monomorphic"),
    ],
)
def test_a_variant_that_cannot_be_explained_is_refused(table_study, tmp_path, variant, message):
    with pytest.raises(InputError, match=message):
        daskgwas.explain(table_study.result, variant, tmp_path / "out")
    assert not (tmp_path / "out").exists()
