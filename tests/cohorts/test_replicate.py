from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import daskgwas
from daskgwas import InputError
from daskgwas.cli.main import main

pytestmark = pytest.mark.xdist_group("cohorts")


@pytest.fixture(scope="module")
def discovery(sites, tmp_path_factory):
    return sites[0].scan(tmp_path_factory.mktemp("discovery"), test="manova,minp,omnibus")


def replicate(discovery, site, folder, **options):
    table = daskgwas.replicate(discovery, **site.files(folder), workers=1, **options)
    return table.set_index("variant_id")


def test_the_command_replicates_the_lead_and_draws_its_effects(sites, discovery, tmp_path):
    files = sites[1].files(tmp_path)
    flags = [f"--{name}={files[name]}" for name in ("genotypes", "traits", "covariates")]
    command = ["replicate", str(discovery), *flags, "--out", str(tmp_path / "r.tsv"), "--workers=1"]
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0 and "both cohorts hold" not in done.stderr, done.output
    (row,) = pd.read_csv(tmp_path / "r.tsv", sep="\t").itertuples()
    assert (row.variant_id, row.status, row.replicated) == (sites[0].hit, "ok", True)
    # The planted contrast is the best direction that there is.
    best = stats.linregress(sites[1].calls[200], sites[1].traits @ sites[1].effects)
    assert row.replication_t == pytest.approx(best.slope / best.stderr, rel=0.2)
    assert row.leading_sign_agreement == 1 and row.n_traits == 6
    assert (tmp_path / "r.png").is_file() and CliRunner().invoke(main, command).exit_code == 2


def test_one_trait_replicates_as_its_one_sided_regression(sites, discovery, tmp_path):
    """minp's direction is its strongest trait. Proportional odds nearly match least squares."""
    names, site = ["snp10", "snp100", sites[0].hit], sites[1]
    table = replicate(discovery, site, tmp_path, variants=names, test="minp", sample_weights="off")
    before, after = (
        daskgwas.effects(result, names)["z"].values
        for result in (discovery, site.scan(tmp_path, test="minp"))
    )
    best = np.arange(3), np.abs(before).argmax(axis=1)
    np.testing.assert_allclose(
        table["replication_t"], after[best] * np.sign(before[best]), rtol=0.1, atol=0.3
    )
    np.testing.assert_allclose(table["replication_p"], stats.t.sf(table["replication_t"], 237))
    assert table["replicated"].tolist() == (table["replication_p"] <= 0.05 / 3).tolist()


def test_null_variants_are_uniform_and_no_disguise_changes_them(sites, discovery, tmp_path):
    calls = np.random.default_rng(3).permuted(sites[1].calls, axis=1)
    site, options = (
        replace(sites[1], calls=calls),
        {"variants": list(sites[0].variants["id"]), "test": "omnibus"},
    )
    table = replicate(discovery, site, tmp_path, **options)
    assert set(table["discovery_panel"]) == {"traits", "whitened", "partial"}
    assert stats.kstest(table["replication_p"].dropna(), "uniform").pvalue > 1e-3
    pd.testing.assert_frame_equal(
        replicate(discovery, site.disguised(), tmp_path, **options), table, atol=1e-4
    )


def test_what_is_missing_or_in_doubt_has_a_status(sites, discovery, tmp_path, caplog):
    site = sites[1].take([0, 0, *range(2, 600)])
    variants, calls = site.variants.reset_index(drop=True), site.calls.copy()
    variants.loc[2, "other"], calls[3], calls[4] = "C", np.arange(240) % 3, 0
    site = replace(site, variants=variants, calls=calls, traits=-site.traits.drop(columns="t0"))
    names = [f"snp{number}" for number in range(1, 6)] + ["unknown", site.hit, site.hit]
    table = replicate(discovery, site, tmp_path, variants=names)
    statuses = ["duplicate", "missing", "allele_mismatch", "ambiguous_strand", "monomorphic"]
    assert table["status"].tolist() == [*statuses, "not_in_discovery", "ok"]
    assert table["replication_p"][:6].isna().all() and "lacks 1 trait of 6: t0" in caplog.text
    hit = table.loc[site.hit]
    assert hit["replication_p"] > 1 - 0.05 and not hit["replicated"] and hit["n_traits"] == 5


def test_people_in_both_cohorts_are_found_by_id_or_by_genotypes(sites, discovery, tmp_path, caplog):
    first, second = sites[:2]
    calls, ids = second.calls.copy(), {"person300": "person000"}
    calls[:, 1:3] = first.calls[:, 1:3]
    site = replace(
        second,
        calls=calls,
        traits=second.traits.rename(ids),
        covariates=second.covariates.rename(ids),
    )
    replicate(discovery, site.disguised(), tmp_path)
    assert "ID, both cohorts hold 1 person: person000." in caplog.text
    assert "genotypes, both cohorts hold 2 people: person301, person302." in caplog.text


def test_another_build_or_scaling_is_refused(sites, discovery, tmp_path):
    moved = replace(sites[1], variants=sites[1].variants.eval("position = position + 17"))
    with pytest.raises(InputError, match="another genome build"):
        replicate(discovery, moved, tmp_path)
    with pytest.raises(InputError, match="another scaling"):
        replicate(discovery, sites[1], tmp_path, scale="rank")


def test_a_meta_analysis_can_be_the_discovery(sites, stores, tmp_path):
    meta = daskgwas.meta(stores[:2], test="manova", workers=1)
    table = replicate(meta, sites[2], tmp_path)
    assert table.index.tolist() == [sites[0].hit] and table["replicated"].all()
