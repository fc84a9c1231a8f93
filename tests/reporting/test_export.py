import hashlib
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from click.testing import CliRunner

import daskgwas
from daskgwas import InputError
from daskgwas.cli.main import main
from daskgwas.runtime.blas import one_blas_thread

VARIANT_COLUMNS = [
    "chromosome",
    "position",
    "variant_id",
    "effect_allele",
    "other_allele",
    "effect_allele_frequency",
    "n",
    "status",
]


@pytest.fixture
def exported(table_study, tmp_path):
    def export(name="out.tsv", result=table_study.result, **options):
        daskgwas.export(result, tmp_path / name, **options)
        return pd.read_csv(tmp_path / name, sep="\t", dtype={"chromosome": str, "chrom": str})

    return export


def test_the_tsv_has_every_variant_in_input_order(table_study, exported):
    table = exported("out.tsv.gz")
    assert list(table)[:10] == [*VARIANT_COLUMNS, "minp_p", "minp_neglog10p"]
    assert list(table["variant_id"]) == list(table_study.variants["id"])
    assert table.loc[7, "status"] == "monomorphic"
    assert table.loc[7, "minp_p":].isna().all()
    stored = daskgwas.open_result(table_study.result)
    for test in ("minp", "pom_aspu"):
        np.testing.assert_allclose(table[f"{test}_p"], stored[f"{test}_p"], rtol=1e-5)
    assert table.loc[table_study.hit, "pom_aspu_bound"] is True


def test_parquet_holds_what_the_tsv_does(table_study, exported, tmp_path):
    daskgwas.export(daskgwas.open_result(table_study.result), tmp_path / "out.parquet")
    text, binary = exported(), pd.read_parquet(tmp_path / "out.parquet")
    assert list(binary) == list(text)
    pd.testing.assert_frame_equal(binary.isna(), text.isna())
    numbers = list(binary.select_dtypes("number"))
    np.testing.assert_allclose(binary[numbers], text[numbers], rtol=1e-5)


def test_filters_keep_rows_of_any_test_or_columns_of_one(exported):
    whole = exported()
    either = exported("either.tsv", max_p=0.02)
    assert len(either) == (whole[["minp_p", "pom_aspu_p"]].min(axis=1) <= 0.02).sum()
    one = exported("one.tsv", max_p=0.02, test="minp")
    assert len(one) == (whole["minp_p"] <= 0.02).sum() < len(either)
    assert not one.columns.str.startswith("pom").any()


@pytest.mark.parametrize("format", ["tsv", "fuma", "gwas-ssf", "locuszoom"])
def test_an_export_with_no_rows_keeps_its_header(exported, format):
    table = exported(format=format, max_p=1e-290)
    assert table.empty and len(table.columns) >= 5


def test_formats_of_other_programs_are_sorted_and_say_what_they_leave_out(exported, caplog):
    whole = exported().set_index("variant_id")
    fuma = exported("fuma.txt", format="fuma", test="pom-aspu")
    assert list(fuma) == ["CHR", "BP", "SNP", "A1", "A2", "N", "P"]
    assert fuma[["CHR", "BP"]].equals(fuma[["CHR", "BP"]].sort_values(["CHR", "BP"]))
    assert list(fuma["SNP"][fuma["CHR"] == 23]) == ["rs11", "rs12", "rs13"]
    assert fuma.set_index("SNP").loc["rs20", "P"] == pytest.approx(
        whole.loc["rs20", "pom_aspu_p"], rel=1e-5
    )
    assert len(fuma) == (whole["status"] == "ok").sum() - 2
    assert "1 with no known position; 1 with a chromosome other" in caplog.text
    assert "upper bounds" in caplog.text

    zoom = exported("zoom.tsv", format="locuszoom")
    assert list(zoom) == ["chrom", "pos", "ref", "alt", "neg_log_pvalue"]
    assert list(zoom["chrom"].unique()[-3:]) == ["21", "22", "X"]
    assert zoom.groupby("chrom")["pos"].is_monotonic_increasing.all()
    assert zoom["neg_log_pvalue"].max() == whole["minp_neglog10p"].max()


def test_a_joint_test_gets_no_invented_beta_in_gwas_ssf(exported, tmp_path, caplog):
    table = exported("joint.tsv.gz", format="gwas-ssf", build="GRCh37")
    assert table[["beta", "standard_error"]].isna().all(axis=None)
    assert "must grant an exception" in caplog.text
    metadata = yaml.safe_load((tmp_path / "joint.tsv.gz-meta.yaml").read_text())
    checksum = hashlib.md5((tmp_path / "joint.tsv.gz").read_bytes()).hexdigest()
    assert (metadata["data_file_md5sum"], metadata["genome_assembly"]) == (checksum, "GRCh37")


def test_a_traits_statistics_are_its_own_least_squares(table_study, exported):
    table = exported(trait="=1+1")
    assert list(table) == [*VARIANT_COLUMNS, "beta", "standard_error", "p", "neglog10p"]
    assert len(table) == len(table_study.variants) and table.loc[7, "beta":].isna().all()
    for row in (0, table_study.hit, len(table) - 1):
        predictors = pd.get_dummies(table_study.covariates, dtype=float)
        predictors["g"] = np.where(table_study.calls[row] < 0, np.nan, table_study.calls[row])
        fit = sm.OLS(table_study.traits["=1+1"], predictors, missing="drop").fit()
        frequency = fit.model.exog[:, -1].mean() / 2
        expected = [fit.params["g"], fit.bse["g"], fit.pvalues["g"], fit.nobs, frequency]
        found = table.loc[row, ["beta", "standard_error", "p", "n", "effect_allele_frequency"]]
        np.testing.assert_allclose(found.astype(float), expected, rtol=1e-5)


def test_each_trait_gets_a_file_inside_the_folder(table_study, tmp_path):
    daskgwas.export(table_study.result, tmp_path / "{trait}.txt", trait="*", format="fuma")
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"_script_alert_1_script_.txt", "_1_1.txt", "volume_mm_.txt", "a_b.txt"}
    table = pd.read_csv(tmp_path / "_1_1.txt", sep="\t")
    assert table.set_index("SNP").loc[f"rs{table_study.hit + 1}", "BETA"] < -0.3


def test_traits_are_named_as_in_any_other_column_list(table_study, tmp_path):
    (tmp_path / "list").write_text("=1+1\n")
    daskgwas.export(table_study.result, tmp_path / "{trait}.tsv", trait=f"A/B, @{tmp_path}/list")
    assert {path.name for path in tmp_path.glob("*.tsv")} == {"a_b.tsv", "_1_1.tsv"}


@pytest.mark.skipif(not shutil.which("gwas-ssf"), reason="gwas-sumstats-tools is not installed")
@pytest.mark.parametrize(("trait", "valid"), [("=1+1", True), (None, False)])
def test_the_catalogs_validator_passes_a_single_trait_alone(exported, tmp_path, trait, valid):
    exported("out.tsv.gz", format="gwas-ssf", trait=trait, build="GRCh37")
    command = ["gwas-ssf", "validate", "out.tsv.gz", "--min-rows", "1000"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Validating the first" in done.stdout, done.stdout + done.stderr
    assert (done.returncode == 0) == valid, done.stdout


def test_sets_export_as_tables_with_their_traits_as_text(sets_result, exported, tmp_path):
    table = exported(result=sets_result)
    assert list(table)[:5] == ["set_id", "trait", "n_variants", "n", "status"]
    assert "'=1+1" in set(table["trait"])
    with pytest.raises(InputError, match="scan of sets"):
        daskgwas.export(sets_result, tmp_path / "x.tsv", format="fuma")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "pom-aspy"}, "Did you mean 'pom-aspu'"),
        ({"trait": "a/c"}, "Did you mean 'a/b'"),
        ({"trait": "*"}, r"Put \{trait\} in the name"),
        ({"trait": "a/b", "test": "minp"}, "Leave out --test"),
        ({"scale": "rank"}, "applies to the effects of --trait"),
        ({"workers": 2}, "the cluster options to those"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"max_p": 2}, "--max-p must be"),
        ({"format": "csv"}, "--format is one of"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(table_study, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        daskgwas.export(table_study.result, tmp_path / "out.tsv", **options)
    assert not list(tmp_path.iterdir())


def test_many_traits_share_one_parquet_file(table_study, exported, tmp_path):
    daskgwas.export(table_study.result, tmp_path / "all.parquet", trait="*", scale="rank")
    table = pd.read_parquet(tmp_path / "all.parquet")
    # An export holds BLAS to one thread, and the last bit of a product depends on that.
    with one_blas_thread():
        effects = daskgwas.effects(table_study.result, scale="rank").compute()
    for trait, rows in table.groupby("trait"):
        np.testing.assert_array_equal(rows["beta"], effects["beta"].sel(trait=trait))
    assert table["trait"].nunique() == 4
    own = exported(trait="=1+1", scale="rank")
    shared = table[table["trait"] == "=1+1"].drop(columns="trait")
    assert list(shared) == list(own) and list(shared["status"]) == list(own["status"])
    numbers = list(own.select_dtypes("number"))
    np.testing.assert_allclose(shared[numbers], own[numbers], rtol=1e-5)

    for max_p in (0.01, 1e-200):
        file = tmp_path / f"{max_p}.parquet"
        daskgwas.export(table_study.result, file, trait="*", scale="rank", max_p=max_p)
        expected = table[table["p"] <= max_p].reset_index(drop=True)
        pd.testing.assert_frame_equal(pd.read_parquet(file), expected)


def test_a_traits_statistics_are_computed_on_the_users_client(exported):
    from distributed import Client, get_task_stream

    settings = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with Client(**settings, set_as_default=False) as client, get_task_stream(client) as stream:
        remote = exported("remote.tsv", trait="=1+1", client=client)
    assert stream.data and remote.equals(exported(trait="=1+1", workers=1))


def test_fuma_gets_the_columns_of_the_build_and_names_that_it_can_read(exported, caplog):
    usual = exported(format="fuma")
    assert "as GRCh37" in caplog.text
    assert not usual["SNP"].str.fullmatch(r"\w+:\d+").any()
    assert usual["SNP"].str.fullmatch(r"1:\d+:[ACGT]:[ACGT]").sum() == 1
    newer = exported("38.tsv", format="fuma", build="hg38")
    assert list(newer) == ["chromosome", "base_pair_location", "p_value"]
    np.testing.assert_array_equal(newer.astype(float), usual[["CHR", "BP", "P"]])
    with pytest.raises(InputError, match="these positions are NCBI36"):
        exported("36.tsv", format="fuma", build="hg18")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("format", ["tsv", "parquet", "fuma"])
def test_a_full_disk_is_named(table_study, format):
    with pytest.raises(daskgwas.RunError, match="Cannot write /dev/full: No space left"):
        daskgwas.export(table_study.result, "/dev/full", format=format)


def test_the_command_prints_or_overwrites_only_when_forced(table_study, tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, ["export", str(table_study.result), *map(str, arguments)])

    printed = run("-", "--max-p", "1e-8").stdout
    assert f"rs{table_study.hit + 1}" in set(pd.read_csv(io.StringIO(printed), sep="\t").variant_id)
    (tmp_path / "out.tsv").write_text("mine")
    assert run(tmp_path / "out.tsv").exit_code == 2
    assert (tmp_path / "out.tsv").read_text() == "mine"
    assert run(tmp_path / "out.tsv", "--force", "--max-p", "1e-8").exit_code == 0
    assert (tmp_path / "out.tsv").read_text() == printed
