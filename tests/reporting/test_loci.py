import io
import itertools
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.simulation import genotypes
from daskgwas.statistics.linkage import linkage_r2
from daskgwas.stores.result import ResultStore
from tests.shared_files import DATA, needs_data

PLINK = shutil.which("plink1.9")
needs_plink = pytest.mark.skipif(not PLINK, reason="plink1.9 is not installed")


def assert_loci_are_plinks(result, bed, folder, p1, p2, r2, kb):
    """Compare every lead and every member, and return how many members there were."""
    scan = daskgwas.open_result(result)
    p_values = pd.DataFrame({"SNP": scan["variant_id"], "P": scan["minp_p"]})
    p_values = p_values[p_values["SNP"].str.startswith("rs") & (scan["position"].values > 0)]
    p_values.dropna().to_csv(folder / "p.tsv", sep="\t", index=False)
    limits = {"clump_p1": p1, "clump_p2": p2, "clump_r2": r2, "clump_kb": kb}
    flags = [f"--{name.replace('_', '-')} {value}" for name, value in limits.items()]
    command = f"--clump p.tsv --make-founders require-2-missing --threads 1 {' '.join(flags)}"
    command = [PLINK, "--bfile", str(bed.with_suffix("")), "--memory", "500", *command.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    theirs = pd.read_csv(folder / "plink.clumped", sep=r"\s+")
    ours = daskgwas.loci(result, **limits).fillna({"other_variants": ""})

    def groups(leads, members):
        pairs = zip(leads, members, strict=True)
        return {frozenset([lead, *re.findall(r"rs\d+", rest)]) for lead, rest in pairs}

    assert groups(ours["variant_id"], ours["other_variants"]) == groups(
        theirs["SNP"], theirs["SP2"]
    )
    # Variants in perfect LD share a p-value, and either may lead.
    np.testing.assert_allclose(ours["p"], theirs["P"], rtol=0.01)
    print(f"{len(ours)} loci with {ours['n_variants'].sum()} variants agree")
    return ours["n_variants"].sum() - len(ours)


@needs_plink
def test_simulated_loci_agree_with_plink(example, tmp_path):
    for suffix in (".bed", ".fam"):
        shutil.copy(example.genotypes.with_suffix(suffix), tmp_path / f"g{suffix}")
    bim = example.genotypes.with_suffix(".bim").read_text()
    (tmp_path / "g.bim").write_text(bim.replace("snp", "rs"))
    traits = {"traits": example.traits, "trait_columns": "default_1--*"}
    daskgwas.scan(tmp_path / "g.bed", out=tmp_path / "r", test="minp", **traits)
    assert (
        assert_loci_are_plinks(tmp_path / "r", tmp_path / "g.bed", tmp_path, 0.05, 0.3, 0.4, 40)
        > 50
    )


@needs_data
@needs_plink
@pytest.mark.parametrize("limits", [(1e-4, 0.01, 0.5, 250), (0.01, 0.2, 0.1, 1000)])
def test_loci_in_real_ld_agree_with_plink(tmp_path, limits):
    from bed_reader import open_bed

    bed, rng = DATA / "1000g" / "eur_chr22.bed", np.random.default_rng(0)
    with open_bed(bed) as file:
        causal = file.read(np.s_[:, ::400])
        values = 0.5 * causal + rng.normal(size=causal.shape)
        traits = pd.DataFrame(values, pd.Index(file.iid, name="IID")).add_prefix("t")
    daskgwas.scan(bed, traits, tmp_path / "r", test="minp", allow_relatives=True)
    assert assert_loci_are_plinks(tmp_path / "r", bed, tmp_path, *limits) > 50


def test_a_locus_names_its_nearest_genes_and_its_z_scores(table_study, tmp_path):
    lead = table_study.variants.loc[table_study.hit]
    genes = pd.DataFrame(
        {
            "chromosome": ["chr" + lead.chromosome] * 2 + ["22"],
            "start": lead.position + np.array([700, -9000, 0]),
            "end": lead.position + np.array([900, -701, 0]),
            "name": ["AFTER", "BEFORE", "ELSEWHERE"],
        }
    )
    loci = daskgwas.loci(table_study.result, tmp_path / "loci.tsv", genes=genes, z_scores=True)
    first = loci.iloc[0]
    assert (first.variant_id, first.nearest_gene, first.gene_distance) == (lead.id, "AFTER", 700)
    assert first.genes == "BEFORE,AFTER"
    assert first.n_variants == 1 + len(first.other_variants.split(","))
    traits = daskgwas.explain(table_study.result, lead.id, permutations=100).traits
    np.testing.assert_allclose(first["z_" + traits["trait"]].astype(float), traits["z"])
    assert list(pd.read_csv(tmp_path / "loci.tsv", sep="\t")) == list(loci)


def test_among_variants_at_a_bound_the_strongest_leads(table_study):
    loci = daskgwas.loci(table_study.result, test="pom-aspu", clump_p1=0.01)
    assert loci.loc[0, "bound"] and loci.loc[0, "variant_id"] == f"rs{table_study.hit + 1}"


def test_every_variant_is_in_one_locus_even_without_a_position_or_an_id(table_study):
    loci = daskgwas.loci(table_study.result, clump_p1=1, clump_r2=0.01)
    assert (
        loci["n_variants"].sum() == (daskgwas.open_result(table_study.result).status == "ok").sum()
    )
    assert loci.set_index("variant_id").loc["rs5", "n_variants"] == 1


def test_without_loci_the_command_prints_a_header(table_study, example):
    options = ["--clump-p1", "1e-200", "--z-scores", "--genes", str(example.genes)]
    done = CliRunner().invoke(main, ["loci", str(table_study.result), *options])
    table = pd.read_csv(io.StringIO(done.stdout), sep="\t")
    assert table.empty and {"locus", "nearest_gene", "z_a/b"} <= set(table)
    assert "Raise --clump-p1" in done.stderr


def plain_merged_loci(variants, dosages, p1, gap):
    """FUMA's steps, on every pair. `variants` are sorted by p, and have positions."""
    position, chromosome = variants["position"].to_numpy(), variants["chromosome"].to_numpy(object)
    r2 = np.array([linkage_r2(each, dosages) for each in dosages])
    r2 *= (chromosome[:, None] == chromosome) & (np.abs(position[:, None] - position) < 1e6)
    independent = []
    for variant in np.flatnonzero(variants["minp_p"] <= p1):
        if (r2[variant, independent] < 0.6).all():
            independent.append(variant)
    loci = [({variant}, set(np.flatnonzero(r2[variant] >= 0.6))) for variant in independent]

    def belong_together(one, other):
        here, there = position[list(one[1])], position[list(other[1])]
        near = max(here.min(), there.min()) - min(here.max(), there.max()) <= gap
        same = chromosome[min(one[0])] == chromosome[min(other[0])]
        return (same and near) or (r2[np.ix_(list(one[0]), list(other[0]))] >= 0.1).any()

    while pair := next((p for p in itertools.combinations(loci, 2) if belong_together(*p)), None):
        loci = [locus for locus in loci if locus not in pair]
        loci.append((pair[0][0] | pair[1][0], pair[0][1] | pair[1][1]))
    return {
        (len(own), position[list(all)].min(), position[list(all)].max(), len(all))
        for own, all in loci
    }


@pytest.mark.parametrize("merge_kb", [0, 250])
def test_merged_loci_agree_with_their_plain_definition(table_study, merge_kb):
    store = ResultStore(table_study.result)
    variants = store.read().assign(minp_p=lambda rows: 10 ** -rows["minp_neglog10p"])
    variants = variants.query("minp_p <= 0.05 and position > 0").sort_values("minp_p")
    dosages = store.genotypes().take(variants.index.to_numpy()).dosages
    loci = daskgwas.loci(table_study.result, merge=True, clump_p1=0.03, merge_kb=merge_kb)
    found = loci[["n_independent", "start", "end", "n_variants"]].itertuples(index=False, name=None)
    assert set(found) == plain_merged_loci(variants, dosages, 0.03, 1000 * merge_kb)
    assert loci["n_independent"].max() > 1 and loci["p"].is_monotonic_increasing


def test_variants_without_a_position_join_a_merged_locus_or_are_named(tmp_path, caplog):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (4, 400)).astype(np.int8)
    calls[1] = calls[0]
    people = [f"p{number}" for number in range(400)]
    bed = genotypes.write_plink(tmp_path / "g", [calls], people)
    places = enumerate([(1, -9), (1, 500), (0, 0), (2, 700)])
    lines = [f"{chromosome}\trs{n}\t0\t{position}\tA\tG\n" for n, (chromosome, position) in places]
    bed.with_suffix(".bim").write_text("".join(lines))
    traits = pd.DataFrame(calls[[0, 2]].T + rng.normal(size=(400, 2)), people, ["a", "b"])
    loci = daskgwas.loci(daskgwas.scan(bed, traits, tmp_path / "r", test="minp"), merge=True)
    shown = loci[["variant_id", "start", "end", "other_variants"]]
    assert shown.to_numpy().tolist() == [["rs1", 500, 500, "rs0"]]
    assert "no known position: rs2" in caplog.text


@needs_data
def test_three_causal_variants_in_real_ld_give_three_merged_loci(tmp_path):
    from bed_reader import open_bed

    bed, rng = DATA / "1000g" / "eur_chr22.bed", np.random.default_rng(0)
    with open_bed(bed) as file:
        calls = file.read()
        common = np.flatnonzero(np.abs(calls.mean(axis=0) - 1) < 0.5)
        causal = common[np.arange(1, 4) * len(common) // 4]
        values = calls[:, causal] + rng.normal(size=(len(calls), 3))
        traits = pd.DataFrame(values, pd.Index(file.iid, name="IID")).add_prefix("t")
        positions = file.bp_position[causal]
    result = daskgwas.scan(bed, traits, tmp_path / "r", test="manova", allow_relatives=True)
    loci = daskgwas.loci(result, merge=True).sort_values("start")
    print(len(daskgwas.loci(result)), "clumps;", loci[["start", "end", "n_variants"]], positions)
    assert len(loci) == 3 and ((loci["start"] <= positions) & (positions <= loci["end"])).all()
