"""The time of the resampling tests: counts of draws and levels, times their measured speed."""

import math
from statistics import fmean

import numpy as np

from daskgwas.methods.resampling.base import Battery
from daskgwas.nulls.splitting.runs import LIGHT, LIGHT_SHARE, Light
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, shared_light
from daskgwas.nulls.tables.strata import STRATUM_WIDTH
from daskgwas.pipelines.planning.kernel_speed import KernelSpeed, NullSpeed
from daskgwas.pipelines.planning.preparation import PreparedStudy

OWN_DRAWS, OWN_SECONDS = 3000, 3e-3
_CANDIDATE_SECONDS = 2e-7
_TABLE_DRAWS, _VARIANTS_FOR_A_CURVE, _STRATA_PER_ANCHOR, _RUNS = 12_000, 400, 5, 11
# A level of splitting goes this far in -log10 p, and a locus is taken to be this strong.
_LEVEL_DEPTH, _LOCUS_DEPTH = 0.6, 15
_PEOPLE_PER_LOCUS = 250


def expected_loci(study: PreparedStudy) -> int:
    """Guess how many loci will need tails. Large studies find some."""
    splits = study.chosen.resampling and study.chosen.pooled and study.options.methods.splits_tails
    return min(round(study.shape.n_samples / _PEOPLE_PER_LOCUS), 20) if splits else 0


def count_strata(study: PreparedStudy, n_tested: int) -> int:
    """Kurtosis runs from about 2 for a common allele to 1 / (2 MAF) for a rare one."""
    if not study.chosen.scheme.follows_variants:
        return 1
    limits, n_samples = study.genotypes.filter, study.shape.n_samples
    rarest = max(limits.min_maf, max(limits.min_mac, 1) / (2 * n_samples))
    count = 6 + math.log(max(1, 1 / (4 * rarest))) / STRATUM_WIDTH
    return max(1, round(min(count, 1 + 2 * math.log2(max(1, n_tested)))))


def battery_seconds(
    study: PreparedStudy, battery: Battery, speed: KernelSpeed, n_tested: int
) -> float:
    """Count the fits once, and the scores and nulls for the whole and for each group of traits."""
    seconds = n_tested * speed.fit(battery.model)
    seconds += _panel_seconds(study, battery, speed, n_tested, study.shape.n_traits)
    if sizes := [len(traits) for traits in study.trait_groups.values()]:
        seconds += len(sizes) * _panel_seconds(study, battery, speed, n_tested, fmean(sizes))
    return seconds


def _panel_seconds(
    study: PreparedStudy, battery: Battery, speed: KernelSpeed, n_tested: int, n_traits: float
) -> float:
    # Fewer edges pass a higher threshold: roughly 1 - threshold of them.
    shares = {
        each.transform: 1 - float(each.choices.get("threshold", 0))
        for test in battery.tests
        for each in test.candidates
    }
    widths = [
        min(n_traits, study.shape.n_samples)
        if transform.whole or (transform.mixing and transform.mixing.narrow)
        else n_traits * shares[transform]
        for transform, _ in battery.panels
    ]
    # Times are linear in the width, so the mean panel stands for them all.
    panel = battery.panels[0][1], math.ceil(np.mean(widths))
    null, options = speed.null(*panel), study.options.methods
    ranking = _CANDIDATE_SECONDS * battery.n_candidates / len(widths)
    seconds = n_tested * (speed.score(*panel) + ranking)
    if study.chosen.own_draws:
        n_draws = np.clip(OWN_DRAWS, options.min_draws, options.most_draws)
        seconds += n_tested * (n_draws * (null.draw + ranking) + OWN_SECONDS)
    else:
        shares_of_strata = 0.8 ** np.arange(count_strata(study, n_tested))
        sizes = n_tested * shares_of_strata / shares_of_strata.sum()
        seconds += _table_draws(study, sizes) * (null.draw + ranking)
        # The groups of traits share their leads' tails, and most have no locus.
        whole = n_traits == study.shape.n_traits
        seconds += _tail_seconds(study, sizes, null, whole) if options.splits_tails else 0
    return float(seconds * len(widths))


def _table_draws(study: PreparedStudy, sizes: np.ndarray) -> float:
    options = study.options.methods
    if options.splits_tails:
        draws = np.minimum(100 * sizes, (sizes / 4).clip(_TABLE_DRAWS, 500_000))
    else:
        # A table must resolve its smallest p-value, which is about one over its variants.
        draws = np.maximum(np.minimum(200 * sizes, 100_000), 15 * sizes)
    return float(draws.clip(options.min_draws, options.most_draws).sum())


def _tail_seconds(study: PreparedStudy, sizes: np.ndarray, null: NullSpeed, whole: bool) -> float:
    def run(depth: float, light: Light) -> float:
        saved = (1 - LIGHT_SHARE) * (np.clip(depth, *light) - light[0])
        return null.start + null.level * (depth - saved) / _LEVEL_DEPTH

    n_loci, chance = expected_loci(study) * whole, np.log10(max(sizes.sum(), 1)) + 1
    wanting, light = np.minimum(1, sizes / _VARIANTS_FOR_A_CURVE).sum(), shared_light(1, null.rings)
    n_curves = min(wanting, 1 + wanting / _STRATA_PER_ANCHOR)
    n_deep = min(n_loci, n_curves)
    curves = (n_curves - n_deep) * run(chance - 1, light) + n_deep * run(_LOCUS_DEPTH, light)
    if not (whole and study.chosen.scheme.follows_variants):
        return float(_RUNS * curves)
    most = study.options.methods.refine
    by_chance = min(sizes.sum() * 1e-5, max(most - n_loci, 0))
    leads = min(n_loci, most) * run(_LOCUS_DEPTH, LIGHT) + by_chance * run(chance, LIGHT)
    return float(_RUNS * curves + FIRST_RUNS * leads)
