"""Replication and meta-analysis on real traits, with ABIDE's scanning sites as the cohorts.

    python -m benchmarks.cohorts replication freesurfer
    python -m benchmarks.cohorts meta freesurfer --cohorts 4
    python -m benchmarks.cohorts meta edges-153 --cohorts 2
    python -m benchmarks.cohorts one-store freesurfer --null 3000 --planted 0
    python -m benchmarks.cohorts disclosure edges-153 --cohorts 1

Variants are independent. A planted one is drawn given the traits, which so stay as they were
measured, however many are planted. Its effect is then larger where a trait varies more, which
favours pooling: `benchmarks.meta_power` measures that, and compares effects that are added.
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

import daskgwas
from benchmarks.real_traits import STUDIES, RealTraits
from daskgwas.models.adjustment import TraitTile, regress_out
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.panels.recipes import partial_panel, whitened_panel
from daskgwas.models.panels.row_weights import panel_weights
from daskgwas.models.sample_weights import row_moments, sample_weights
from daskgwas.models.site_factors import factor_inverse, trait_factor
from daskgwas.reporting.associations import inflation
from daskgwas.simulation.genotypes import write_plink

SHAPES = ("one trait", "five traits", "like the noise")
# A site's own p-values play no part in its scores, and a small site keeps all its variants.
FEW_DRAWS = {"max_draws": 1000, "refine": 0, "no_qc": True}


def split_by_site(study: RealTraits, n_cohorts: int) -> list[np.ndarray]:
    """Deal whole sites out to cohorts of about one size."""
    sites, cohorts = study.people["SITE_ID"].to_numpy(), [np.zeros(0, int)] * n_cohorts
    for site in study.people["SITE_ID"].value_counts().index:
        smallest = int(np.argmin([len(cohort) for cohort in cohorts]))
        cohorts[smallest] = np.append(cohorts[smallest], np.flatnonzero(sites == site))
    return [np.sort(cohort) for cohort in cohorts if len(cohort)]


def adjusted(values: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return TraitTile(
        values, np.full(values.shape[1], "quantitative"), basis, "unit", weights
    ).adjusted


def weights_of(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    tile = TraitTile(values, np.full(values.shape[1], "quantitative"), basis)
    return sample_weights([row_moments(tile, 0, values.shape[1])], basis)


class Planted(NamedTuple):
    """`effects` is the shape over the traits, and `calls` are drawn given the traits."""

    effects: np.ndarray
    frequency: float
    z: float
    calls: np.ndarray


def plant(study: RealTraits, given: argparse.Namespace, rng: np.random.Generator) -> list[Planted]:
    """Return variants that take the `SHAPES` in turn."""
    x = regress_out(study.values, orthonormal_basis(study.design))
    x /= x.std(axis=0)
    n, p = x.shape
    inverse, planted = np.linalg.inv(x.T @ x / n + p / n * np.eye(p)), []
    for number in range(given.planted):
        shape, effects = SHAPES[number % len(SHAPES)], np.zeros(p)
        if shape == "like the noise":
            effects = rng.standard_normal(n) @ x
        else:
            effects[rng.choice(p, 1 if shape == "one trait" else 5, replace=False)] = 1
        # This score moves the traits in proportion to `effects`, the most by about this z.
        score = x @ inverse @ effects
        frequency, z = rng.uniform(0.2, 0.5), rng.uniform(*given.z)
        slope = z * np.sqrt(n / (2 * frequency * (1 - frequency))) / np.abs(score @ x).max()
        calls = rng.binomial(2, expit(logit(frequency) + slope * score))
        planted.append(Planted(effects, frequency, z, calls))
    return planted


def draw_calls(study: RealTraits, given: argparse.Namespace) -> np.ndarray:
    """Return null variants, and then planted ones."""
    rng, shape = np.random.default_rng(given.seed), (given.null, len(study.values))
    null = rng.binomial(2, rng.uniform(0.1, 0.5, (given.null, 1)), shape).astype(np.int8)
    return np.vstack([null, *(each.calls.astype(np.int8) for each in plant(study, given, rng))])


def power_ratio(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """Return the ratio of two shares of the same variants, and its standard error."""
    ratio = ours.mean() / theirs.mean()
    return ratio, (ours - ratio * theirs).std() / theirs.mean() / np.sqrt(len(ours))


def found_at_1e_4(result: xr.Dataset, test: str, first: int) -> tuple[np.ndarray, float]:
    """Say which variants are found, and by what share their count moves with the null's draws.

    Variants share their tables of draws, so more variants do not shrink this error.
    """
    neglog10p = result[f"{test.replace('-', '_')}_neglog10p"].values[first:]
    errors = result[f"{test.replace('-', '_')}_log10_se"].values[first:]
    near = np.abs(neglog10p - 4) < 0.25
    return neglog10p >= 4, errors[near].mean() * near.sum() / 0.5 / (neglog10p >= 4).sum()


def cohort_inputs(study: RealTraits, calls: np.ndarray, people: np.ndarray, stem: Path) -> dict:
    ids = pd.Index([f"p{person}" for person in people], name="IID")
    names = [f"t{number}" for number in range(study.values.shape[1])]
    covariates = study.people[study.covariates].iloc[people].set_axis(ids)
    return {
        "genotypes": write_plink(stem, [calls[:, people]], list(ids)),
        "traits": pd.DataFrame(study.values[people], ids, names),
        "covariates": covariates.loc[:, covariates.nunique() > 1],
        "allow_relatives": True,
        "workers": 1,
    }


def replication(study: RealTraits, folder: Path, given: argparse.Namespace) -> None:
    calls = draw_calls(study, given)
    first, second = (
        cohort_inputs(study, calls, people, folder / f"cohort{number}")
        for number, people in enumerate(split_by_site(study, 2))
    )
    options = {"test": "pom-aspu,omnibus", "max_draws": 20_000, "refine": 0}
    discovery, again = (daskgwas.scan(**each, **options) for each in (first, second))
    ids, planted = discovery["variant_id"].values, np.arange(len(calls)) >= given.null
    print(f"{len(first['traits'])} and {len(second['traits'])} people")
    for test in ("pom-aspu", "omnibus"):
        column = f"{test.replace('-', '_')}_p"
        p = daskgwas.replicate(discovery, **second, variants=ids, test=test)["replication_p"]
        null, order = p[~planted], np.argsort(discovery[column].values[~planted])
        rates = [f"{(null <= level).mean() / level:.2f} at {level}" for level in (0.05, 0.001)]
        lucky = null.iloc[order[: given.null // 20]]
        print(f"{test}: null variants replicate at {' and '.join(rates)} times the nominal rate")
        print(f"  the luckiest {len(lucky):,}: {(lucky <= 0.05).mean():.3f} at 0.05")
        found = planted & (discovery[column].values <= 1e-3)
        for level in (0.05, 0.001):
            print(
                f"  {found.sum()} planted, found at 0.001: {(p[found] <= level).mean():.2f} at "
                f"{level}, and {(again[column].values[found] <= level).mean():.2f} by testing again"
            )


def meta(study: RealTraits, folder: Path, given: argparse.Namespace) -> None:
    calls, stores = draw_calls(study, given), []
    cohorts = split_by_site(study, given.cohorts)
    for number, people in enumerate(cohorts):
        inputs = cohort_inputs(study, calls, people, folder / f"g{number}")
        scan = daskgwas.scan(**inputs, test="omnibus", **FEW_DRAWS)
        stores.append(folder / f"site{number}")
        daskgwas.export(scan, stores[-1], format="scores", workers=1)
    tests = ["pom-aspu", "omnibus", "mostest"]
    draws = {"min_draws": given.draws, "max_draws": given.draws, "refine": 0}
    combined = daskgwas.meta(
        stores, test=[*tests, "manova"], min_sites=len(stores), workers=1, **draws
    )
    everyone = cohort_inputs(study, calls[given.null :], np.arange(calls.shape[1]), folder / "all")
    pooled = daskgwas.scan(**everyone, test=tests[:2], **draws)
    print(f"cohorts of {[len(people) for people in cohorts]} people")
    for test in [*tests, "manova", "heterogeneity"]:
        column = f"{test.replace('-', '_')}_neglog10p"
        null = combined[column].values[: given.null]
        null = null[~np.isnan(null)]
        text = f"{test}: λ {inflation(null):.3f}, {(null >= 3).mean() * 1000:.2f} times nominal"
        text += f" at 0.001 in {len(null):,}"
        if column in pooled:
            ours, our_error = found_at_1e_4(combined, test, given.null)
            theirs, their_error = found_at_1e_4(pooled, test, 0)
            ratio, error = power_ratio(ours, theirs)
            error = np.hypot(error, ratio * np.hypot(our_error, their_error))
            text += f"; power at 1e-4 {ours.mean():.3f}, pooled {theirs.mean():.3f}"
            text += f", ratio {ratio:.3f} ± {error:.3f}"
        print(text)


def one_store(study: RealTraits, folder: Path, given: argparse.Namespace) -> None:
    calls = draw_calls(study, given)
    inputs = cohort_inputs(study, calls, np.arange(calls.shape[1]), folder / "all")
    tests, draws = ["pom-aspu", "mostest", "omnibus"], {"max_draws": 20_000, "refine": 0}
    scan = daskgwas.scan(**inputs, test=tests, min_maf=0.2, **draws)
    for test in tests:
        daskgwas.export(scan, folder / test, format="scores", test=test, workers=1)
        alone = daskgwas.meta(folder / test, test=test, workers=1, **draws)
        ours, theirs = (
            pd.DataFrame(
                {c: each[f"{test.replace('-', '_')}_{c}"] for c in ("neglog10p", "log10_se")}
            )
            for each in (alone, scan)
        )
        differences = (ours["neglog10p"] - theirs["neglog10p"]).abs().dropna()
        errors = np.hypot(ours["log10_se"], theirs["log10_se"])[differences.index]
        print(
            f"{test}: {(differences <= 3 * errors).mean():.3f} of {len(errors):,} within three "
            f"errors; log10 p differs by {differences.median():.3f} at the median"
        )


def disclosure(study: RealTraits, folder: Path, given: argparse.Namespace) -> None:
    """Say how near to a person's traits a store's axes come, and would with the panels' weights."""
    for people in split_by_site(study, given.cohorts):
        basis = orthonormal_basis(study.design[people])
        x = adjusted(study.values[people], basis, weights_of(study.values[people], basis))
        factor, df = trait_factor(x), len(basis) - basis.shape[1]
        axes, guesses = x @ factor_inverse(factor), []
        for recipe in (whitened_panel, partial_panel):
            weights = panel_weights(list(recipe([x], df, None)), basis, x.shape[1])
            moved = residualise(axes * (weights - weights.mean())[:, None], basis)
            guesses += [np.linalg.eigh(side.T @ moved)[1].T @ factor for side in (axes, moved)]
        plain, weighted = (
            np.abs(1 - cdist(x, rows, "cosine")).max() for rows in (factor, np.vstack(guesses))
        )
        print(f"df {df}: the largest cosine is {plain:.3f}, and {weighted:.3f} with the weights")


QUESTIONS = {
    "replication": replication,
    "meta": meta,
    "one-store": one_store,
    "disclosure": disclosure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("question", choices=QUESTIONS)
    parser.add_argument("study", choices=["freesurfer", "edges-153"])
    parser.add_argument("--cohorts", type=int, default=2)
    parser.add_argument("--every", type=int, default=1, help="Take every so many traits.")
    parser.add_argument("--null", type=int, default=60_000)
    parser.add_argument("--planted", type=int, default=1500)
    parser.add_argument("--draws", type=int, default=1_000_000)
    parser.add_argument("--z", type=float, nargs=2, default=[3.5, 6.5])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    study = STUDIES[given.study]()
    study = replace(study, values=study.values[:, :: given.every])
    with tempfile.TemporaryDirectory() as folder:
        QUESTIONS[given.question](study, Path(folder), given)


if __name__ == "__main__":
    main()
