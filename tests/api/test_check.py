import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.methods.registry import all_methods
from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_input import open_genotypes
from daskgwas.pipelines.planning import cost
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_stream import VariantStream


def command(example, *extra):
    flags = [text for name, path in example.inputs.items() for text in (f"--{name}", str(path))]
    return CliRunner().invoke(main, ["check", *flags, *map(str, extra)])


def test_check_foretells_the_scan(example, example_result):
    report, result = daskgwas.check(**example.inputs), ResultStore(example_result)
    assert report.sample_ids == result.study.sample_ids
    assert report.design_names == result.study.design_names
    assert f"{(result.column('status') == 'ok').sum():,} of 3,000 variants pass" in str(report)
    for topic in ("samples", "covariates", "traits", "relatives"):
        stored = [finding for finding in result.findings if finding.topic == topic]
        assert stored == [finding for finding in report.findings if finding.topic == topic] != []
    sizes = [path.stat().st_size for path in example_result.rglob("*") if path.is_file()]
    assert 0.5 < report.disk_bytes / sum(sizes) < 2
    assert 0.5 < report.n_files / len(sizes) < 2


def test_the_command_takes_a_scans_flags_and_writes_nothing(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = command(example, "--out", "result", "--force", "--workers", 7, "--min-maf", 0.2)
    assert result.exit_code == 0
    for expected in ("below --min-maf 0.2", "pom-aspu suits", "core-hours", "on 7 cores"):
        assert expected in result.stdout
    assert not list(tmp_path.iterdir())


def test_every_refusal_comes_at_once_after_the_report(example):
    result = command(example, "--test", "pom-aspu,manova,pom-aspu-sco", "--region", "X")
    assert result.exit_code == 2
    assert "pom-aspu suits" in result.stdout
    assert "--test omnibus is recommended" in result.stdout
    for expected in ("No variant can be tested", "manova", "pom-aspu-sco"):
        assert expected in result.stderr
    with pytest.raises(InputError, match="manova") as error:
        daskgwas.check(**example.inputs, test="manova")
    assert "Samples" in error.value.__notes__[0]


def test_every_test_has_a_cost():
    random = np.random.default_rng(0)
    genotypes, traits = random.binomial(2, 0.3, (100, 5)), random.uniform(-0.9, 0.9, (100, 3))
    assert 0 < daskgwas.check(genotypes, traits, test=list(all_methods())).core_hours < 1


def test_own_draws_are_warned_of_by_check_and_by_a_long_scan(example, monkeypatch, tmp_path):
    assert "--extract" in daskgwas.check(**example.inputs, no_pooling=True).warnings[-1]
    monkeypatch.setattr(cost, "_LONG_SECONDS", 0)
    monkeypatch.setattr("daskgwas.api.scan.run_plan", lambda plan, *_: plans.append(plan))
    plans = []
    daskgwas.scan(**example.inputs, out=tmp_path / "result", no_pooling=True)
    assert "its own draws" in plans[0].study.findings.items[-1].text


def test_sets_are_counted_before_any_import(example):
    result = command(example, "--window", 50_000_000, "--test", "ssu", "--no-recode")
    assert result.exit_code == 0
    assert "sets hold variants" in result.stdout
    assert "core-hours" in result.stdout
    with pytest.raises(InputError, match="nothing to test"):
        daskgwas.check(**example.inputs, sets={"gene": ["absent"]})


def test_a_stream_of_variants_can_be_read_in_any_ranges(example):
    genotypes = open_genotypes(VariantOptions(genotypes=example.inputs["genotypes"]))
    stream = VariantStream(2 * genotypes.aligned(np.arange(3)), None, None)
    bim = pd.read_csv(example.inputs["genotypes"].with_suffix(".bim"), sep=r"\s+", header=None)
    assert stream.n_variants == 6000
    for start, stop in ((0, 10), (10, 3500), (5000, 6000), (2, 4)):
        assert list(stream.variants(start, stop)["variant_id"]) == (2 * list(bim[1]))[start:stop]


def test_a_study_that_cannot_fit_is_refused_before_anything_is_written(
    example, monkeypatch, tmp_path
):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    message = r"120 people and 153 traits.* MB for each worker, and this Slurm job allows 100 MB"
    for verb, options in (("check", {}), ("scan", {}), ("scan_sets", {"window": 10**7})):
        with pytest.raises(InputError, match=message):
            getattr(daskgwas, verb)(**example.inputs, out=tmp_path / "result", **options)
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert "8 workers may need" in daskgwas.check(**example.inputs, workers=8).warnings[-1]


def test_a_cluster_file_gives_the_cores_and_the_memory(example, tmp_path):
    path = tmp_path / "cluster.yaml"
    settings = "scheduler: lsf\njobs: 5\ncores: 4\nprocesses: 2\nwalltime: '01:00'\nmemory: "
    path.write_text(settings + "8GB")
    assert "on 20 cores" in str(daskgwas.check(**example.inputs, cluster=path))
    path.write_text(settings + "400MiB")
    with pytest.raises(InputError, match="allows 200 MB"):
        daskgwas.check(**example.inputs, cluster=path)


def test_the_machines_memory_is_what_dask_finds(example, monkeypatch):
    monkeypatch.setattr("distributed.system.memory_limit", lambda: 2**30)
    warning = daskgwas.check(**example.inputs, workers=1000).warnings[-1]
    assert "this machine allows 1.0 GB" in warning
