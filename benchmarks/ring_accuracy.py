"""Permutation by rings against whole permutations and exact answers, in 20,000 people.

python -m benchmarks.ring_accuracy [--runs N] [--quick]
"""

import argparse
import time

import numpy as np
from scipy import optimize, special, stats

from daskgwas.methods.analysis import Analysis
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.schemes.base import Exchange
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.runs import FULL, LIGHT, split
from daskgwas.nulls.splitting.tail_curve import step_of
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.options.methods import MethodOptions

N, N_TRAITS, ALLELES = 20_000, 10, (20, 400, 10_000)
DEPTHS = -np.log10([1e-4, 5e-8, 1e-12])


def analysis(kind: str, rng: np.random.Generator) -> Analysis:
    """Correlated log-normal traits, or binary ones with 1% to 10% cases, that follow age."""
    age, sex = rng.normal(size=N), rng.integers(2, size=N)
    latent = (
        0.8 * rng.normal(size=(N, N_TRAITS)) + (0.55 * rng.normal(size=N) + 0.25 * age)[:, None]
    )
    cases = latent > stats.norm.isf(np.geomspace(0.01, 0.1, N_TRAITS))
    values = np.exp(0.7 * latent) if kind == "quantitative" else 1.0 * cases
    basis = orthonormal_basis(np.column_stack([np.ones(N), age, sex]))
    return Analysis.in_memory(TraitTile(values, np.full(N_TRAITS, kind), basis), MethodOptions())


def curve(make_null, n_runs: int, rng: np.random.Generator, light: bool):
    """Also return the processor time of a run."""
    started, runs = time.process_time(), []
    for number in range(n_runs):
        (null,) = make_null(number)
        beyond = np.full((1, null.n_candidates), np.inf)
        runs.append(split(null, beyond, rng, DEPTHS[-1] + 1, LIGHT if light else FULL))
    return combine_runs(runs), (time.process_time() - started) / n_runs


def against_whole(kind: str, alleles: int, n_runs: int) -> str:
    rng = np.random.default_rng([alleles, len(kind)])
    study = analysis(kind, rng)
    calls = np.bincount(rng.choice(2 * N, alleles, replace=False) // 2, minlength=N)
    exchange = study.exchange(
        study.block(Genotypes(calls[None].astype("f4"))).residuals("pom").unit
    )
    panels, scheme = study.panels("pom"), study.chosen.scheme
    rings, quick = curve(lambda n: scheme.moving(exchange, panels, n, rng), 4 * n_runs, rng, True)
    whole, slow = curve(
        lambda _: permutation_nulls(exchange.members, panels, exchange.basis), n_runs, rng, True
    )
    cells = []
    for depth in DEPTHS:
        # Each candidate in turn stands at its quantile, so that the adaptive p is near this level.
        observed = np.diag(rings.statistics_at(depth + 0.5))
        ours, theirs = rings.estimates(observed), whole.estimates(observed)
        errors = np.hypot(ours.log10_se, theirs.log10_se)
        differences = theirs.neglog10p - ours.neglog10p
        apart = np.abs(differences / errors).max()
        cells.append(f"{differences.mean():+.2f} ({errors.mean():.2f}; {apart:.1f})")
    return f"| {kind} | {alleles:,} | {' | '.join(cells)} | {slow / quick:.0f} |"


def against_exact(carriers: int, n_runs: int) -> str:
    """One trait with 1% cases and no covariates has a hypergeometric tail."""
    rng, n_cases = np.random.default_rng(carriers), N // 100
    values, basis = 1.0 * (np.arange(N)[:, None] < n_cases), orthonormal_basis(np.ones((N, 1)))
    study = Analysis.in_memory(TraitTile(values, ["binary"], basis), MethodOptions(gammas=(2,)))
    overlaps = np.arange(min(carriers, n_cases) + 1)
    centre = carriers * n_cases / N
    chances = stats.hypergeom.pmf(overlaps, N, n_cases, carriers)
    distances = np.abs(overlaps - centre)
    exact = -np.log10([chances[distances >= each].sum() for each in distances] + np.float64(1e-300))
    chosen = [np.where(overlaps > centre, np.abs(exact - d), np.inf).argmin() for d in DEPTHS]
    people = np.arange(N)
    calls = [(people < k) | (people >= N - carriers + k) for k in chosen]
    block = study.block(Genotypes(np.array(calls, "f4")))
    exchange, panels = study.exchange(block.residuals("pom").unit[:1]), study.panels("pom")
    rings, _ = curve(
        lambda n: study.chosen.scheme.moving(exchange, panels, n, rng), n_runs, rng, False
    )
    found = rings.estimates(study.score(block).statistics["pom"])
    pairs = zip(exact[chosen] - found.neglog10p, found.log10_se, strict=True)
    cells = [f"{difference:+.2f} ({error:.2f})" for difference, error in pairs]
    return f"| one binary, exact | {carriers:,} | {' | '.join(cells)} | |"


def saddlepoint_tail(values: np.ndarray, carriers: int, total: float) -> float:
    """Return the chance that the carriers' values add to more, by Skovgaard's approximation."""
    start = special.logit(carriers / N)

    def shortfall(tilt):
        chances = special.expit(tilt[0] + tilt[1] * values)
        return [chances.sum() - carriers, chances @ values - total]

    level, slope = optimize.fsolve(shortfall, [start, total / carriers / values.var() / 2])
    log_odds = level + slope * values
    spread = special.expit(log_odds) * special.expit(-log_odds)
    gain = (level - start) * carriers + slope * total - np.logaddexp(0, log_odds).sum()
    root = np.sqrt(2 * (gain + N * np.logaddexp(0, start)))
    curvature = spread.sum() * (spread @ values**2) - (spread @ values) ** 2
    score = slope * np.sqrt(curvature / (carriers * (1 - carriers / N)))
    return stats.norm.sf(root + np.log(score / root) / root)


def against_saddlepoint(carriers: int, n_runs: int) -> str:
    """SPU(1) is linear, so for a genotype of two levels it has an accurate approximation."""
    rng = np.random.default_rng(carriers)
    study, residual = analysis("quantitative", rng), (np.arange(N) < carriers) - carriers / N
    panels, length = study.panels("pom"), np.linalg.norm(residual)
    exchange = Exchange((residual / length)[None].astype("f4"), study.basis[:, :1])
    scheme, sums = study.chosen.scheme, panels[0].tiles[0].sum(axis=1, dtype=float)
    rings, _ = curve(lambda n: scheme.moving(exchange, panels, n, rng), n_runs, rng, False)
    cells = []
    for depth in DEPTHS:
        total = rings.statistics_at(depth)[0] * length
        p = sum(
            saddlepoint_tail(sign * sums, carriers, total)
            for sign in (1, -1)
            if _reaches(sign * sums, carriers, total)
        )
        cells.append(f"{-np.log10(p) - depth:+.2f} ({rings.errors[0, step_of(depth)]:.2f})")
    return f"| skewed, SPU(1), saddlepoint | {carriers:,} | {' | '.join(cells)} | |"


def _reaches(values: np.ndarray, carriers: int, total: float) -> bool:
    return np.sort(values)[-carriers:].sum() > total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--quick", action="store_true", help="leave out whole permutations")
    arguments = parser.parse_args()
    n_runs = arguments.runs
    print("Rings' log10 p less the other's: mean of nine candidates (error; most errors apart).")
    print("| Traits | Alleles | 1e-4 | 5e-8 | 1e-12 | Times quicker |\n|---|---|---|---|---|---|")
    for alleles in ALLELES:
        print(against_exact(alleles, 2 * n_runs), flush=True)
        print(against_saddlepoint(alleles, 2 * n_runs), flush=True)
    for kind in () if arguments.quick else ("quantitative", "binary"):
        for alleles in ALLELES:
            print(against_whole(kind, alleles, n_runs), flush=True)


if __name__ == "__main__":
    main()
