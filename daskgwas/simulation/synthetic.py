"""Write a connectome study with LD, ancestry, families, imputation and one causal variant."""

import logging
import math
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.io.exports.tsv import write_tsv
from daskgwas.options.simulation import EffectOptions, FamilyOptions, SyntheticOptions
from daskgwas.simulation import effects, genotypes, traits
from daskgwas.simulation.example import example_regions
from daskgwas.simulation.families import Families
from daskgwas.stores.clearing import clear_output
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

logger = logging.getLogger(__name__)

_MOST_VALUES = 10**8
# How far the second ancestry's edges lie above the first's, in standard deviations.
_ANCESTRY_SHIFT = 0.5
_CAUSAL_CHOICES = 3000


def write_synthetic(
    out: Path, study: SyntheticOptions, effect: EffectOptions, relatives: FamilyOptions
) -> dict[str, Path]:
    """Return the keywords that `scan` takes. Genotypes and noise do not depend on the effect."""
    n_edges = math.comb(study.regions, 2)
    if study.samples * n_edges > _MOST_VALUES:
        raise InputError(
            f"{study.samples:,} people with {n_edges:,} edges are more than the limit of "
            f"{_MOST_VALUES:,} values. Lower --samples or --regions."
        )
    regions = example_regions(study.regions)
    edges = edge_table(regions, "correlation")
    rng = np.random.default_rng([study.seed, 0])
    people = traits.covariates(rng, study.samples)
    z = np.arctanh(traits.connectomes(rng, regions, people["age"].to_numpy()))
    deviations, ancestry = z.std(axis=0), None
    if families := Families.of(study.samples, relatives):
        z = z.mean(axis=0) + families.resemble(z - z.mean(axis=0))
    if study.fst:
        second = rng.random(study.samples) < 0.5
        ancestry = genotypes.Ancestry(second[families.eldest] if families else second, study.fst)
        people["ancestry"] = np.where(ancestry.second, "B", "A")
        z += _ANCESTRY_SHIFT * np.outer(ancestry.second, deviations)

    def batches() -> Iterator[Integers]:
        stream = np.random.default_rng([study.seed, 1])
        shape = study.variants, study.samples
        return genotypes.linked_batches(stream, *shape, ancestry=ancestry, families=families)

    signs = effects.effect_pattern(effect, edges, regions).signs(rng)
    causal, calls = _nearest(batches(), effect.maf)
    steps = np.zeros(len(edges))
    if study.effect:
        if abs((found := calls.mean() / 2) - effect.maf) > effect.maf / 4:
            logger.warning(
                f"The causal variant has a frequency of {found:.2g}, the nearest to --maf "
                f"{effect.maf:g}. Variants are drawn with frequencies of 0.05 to 0.5."
            )
        code = effects.coded(calls, effect.inheritance)
        steps = effects.slope(study.effect, code) * signs * deviations
        z += np.outer(code, steps)

    files = {"traits": out / "connectomes.zarr", "covariates": out / "covariates.tsv"}
    clear_output(files["traits"], "traits", force=True)
    out.mkdir(parents=True, exist_ok=True)
    if (out / "truth.tsv").exists():
        # An earlier study's genotypes in the other format would pass for this one's.
        for ending in ("bed", "bim", "fam", "vcf.gz"):
            (out / f"genotypes.{ending}").unlink(missing_ok=True)
        (out / "kinship.tsv").unlink(missing_ok=True)
    if families:
        pairs, files["kinship"] = families.pairs, out / "kinship.tsv"
        ids = {"IID1": people.index[pairs.first], "IID2": people.index[pairs.second]}
        write_tsv(files["kinship"], pd.DataFrame(ids | {"KINSHIP": pairs.kinship}))
    values, observations = np.tanh(z).astype(np.float32), people.index.to_frame(name="person")
    write_trait_store(
        files["traits"], values, observations, edges, regions, provenance={"simulated": True}
    )
    write_tsv(files["covariates"], people, index=True)
    truth = pd.DataFrame({"variant_id": f"snp{causal + 1}", "trait": edges["name"], "beta": steps})
    write_tsv(out / "truth.tsv", truth[steps != 0])
    return {"genotypes": _write_genotypes(out, batches(), list(people.index), study), **files}


def _nearest(batches: Iterator[Integers], frequency: float) -> tuple[int, Integers]:
    """Return the number and calls of the early variant whose frequency is nearest."""
    # With many people a batch is one block, whose variants all have much the same frequency.
    early = enumerate(islice(chain.from_iterable(batches), _CAUSAL_CHOICES))
    return min(early, key=lambda variant: abs(variant[1].mean() / 2 - frequency))


def _write_genotypes(
    out: Path, batches: Iterator[Integers], ids: list[str], study: SyntheticOptions
) -> Path:
    if study.certainty == 1:
        return genotypes.write_plink(out / "genotypes", batches, ids)
    rng = np.random.default_rng([study.seed, 2])
    blurred = (genotypes.imputed(rng, calls, study.certainty) for calls in batches)
    return genotypes.write_vcf(out / "genotypes.vcf.gz", blurred, ids, study.variants)
