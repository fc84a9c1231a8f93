"""Settings of the papers, simulated and tested plainly, with nothing from daskgwas.

Every replicate has its own genotypes and then its own traits, as in the papers.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import chdtrc, expit, logit, ndtri

Array = NDArray[np.float64]
Rng = np.random.Generator
Rejected = dict[str, bool]


def correlation(structure: str, r: float, size: int) -> Array:
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return r ** (lags if structure == "AR-1" else np.sign(lags))


def normals(rng: Rng, count: int, covariance: Array) -> Array:
    return rng.standard_normal((count, len(covariance))) @ np.linalg.cholesky(covariance).T


def genotypes(rng: Rng, count: int, frequencies: Array, latent: Array) -> Array:
    return sum(1.0 * (normals(rng, count, latent) < ndtri(frequencies)) for _ in range(2))


def fit_proportional_odds(chances: Array, columns: Array) -> tuple[Array, Array, float]:
    """Fisher scoring. Return the slopes, their sandwich covariance and the log-likelihood."""
    n = len(columns)
    designs = [np.column_stack([np.tile(cut, (n, 1)), columns]) for cut in np.eye(2)]
    theta = np.append(logit(chances.mean(axis=0).cumsum()[:2]), np.zeros(columns.shape[1]))
    for _ in range(100):
        low, high = (expit(design @ theta) for design in designs)
        first, second = (
            d * (c * (1 - c))[:, None] for d, c in zip(designs, (low, high), strict=True)
        )
        fitted, slopes = [low, high - low, 1 - high], [first, second - first, -second]
        scores = sum(slopes[g] * (chances[:, g] / fitted[g])[:, None] for g in range(3))
        bread = np.linalg.inv(sum(slopes[g].T / fitted[g] @ slopes[g] for g in range(3)))
        step = bread @ scores.sum(axis=0)
        if np.abs(step).max() < 1e-6:
            sandwich = bread @ scores.T @ scores @ bread
            return theta[2:], sandwich[2:, 2:], float((chances.T * np.log(fitted)).sum())
        theta += step
    raise ArithmeticError("The fit did not converge.")


def zhang_study(structure: str, r: float, k: int, rng: Rng) -> tuple[Array, Array]:
    """Return traits with weak effects on five, and the causal SNP's neighbour."""
    frequencies = np.array([rng.uniform(0.3, 0.4), rng.uniform(0.1, 0.5)])
    causal, snp = genotypes(rng, 1000, frequencies, correlation("AR-1", 0.5, 2)).T
    effects = rng.uniform(0.2, 0.3, k) * (np.arange(k) < 5)
    return np.outer(causal, effects) + normals(rng, 1000, correlation(structure, r, k)), snp


def gee_scores(traits: Array, snp: Array) -> tuple[Array, Array, float]:
    """Return the scores, their covariance and the score statistic."""
    centred = traits - traits.mean(axis=0)
    score, covariance = centred.T @ snp, centred.T @ centred * snp.var(ddof=1)
    return score, covariance, score @ np.linalg.solve(covariance, score)


def gee_tests(traits: Array, snp: Array, rng: Rng) -> Rejected:
    score, covariance, stat = gee_scores(traits, snp)
    draws = normals(rng, 1000, covariance)
    return {
        "Score": chdtrc(len(score), stat) <= 0.05,
        "SPU(3)": (np.abs((draws * draws * draws).sum(axis=1)) >= abs((score**3).sum())).sum() < 50,
        "SPU(inf)": (np.abs(draws).max(axis=1) >= np.abs(score).max()).sum() < 50,
    }


def zhang(structure: str, r: float, k: int, rng: Rng) -> Rejected:
    traits, snp = zhang_study(structure, r, k, rng)
    stat = gee_scores(traits, snp)[2]
    calls = np.eye(3)[snp.astype(int)]
    null = -1000 * stats.entropy(calls.sum(axis=0))
    ratio = 2 * (fit_proportional_odds(calls, traits)[2] - null) if calls[:, 2].any() else stat
    return {
        "MANOVA": stats.f.sf(stat / (999 - stat) * (999 - k) / k, k, 999 - k) <= 0.05,
        "MultiPhen": stats.chi2.sf(ratio, k) <= 0.05,
        **gee_tests(traits, snp, rng),
    }


def adaptive_tests(score: Array, draws: Array) -> Rejected:
    """The observed scores are ranked with the draws."""
    scores = np.vstack([score, draws], dtype=np.float32)
    spu, power = [], scores
    for _ in range(8):
        spu.append(np.abs(power.sum(axis=1)))
        power = power * scores
    spu.append(np.abs(scores).max(axis=1))
    p = (np.argsort(np.negative(spu), axis=1).argsort(axis=1) + 1) / len(scores)
    smallest = p.min(axis=0)
    return {
        "SPU(2)": p[1, 0] <= 0.05,
        "SPU(3)": p[2, 0] <= 0.05,
        "aSPU": (smallest <= smallest[0]).mean() <= 0.05,
    }


def zhang_null(structure: str, r: float, k: int, rng: Rng) -> Rejected:
    snp = rng.binomial(2, rng.uniform(0.1, 0.5), 1000).astype(float)
    score, covariance, _ = gee_scores(normals(rng, 1000, correlation(structure, r, k)), snp)
    return adaptive_tests(score, normals(rng, 1000, covariance))


def logistic_ratio(status: Array, columns: Array) -> float:
    """Return the likelihood ratio statistic of the columns, where half the people are cases."""
    design = np.column_stack([np.ones(len(status)), columns])
    slopes = np.zeros(design.shape[1])
    for _ in range(6):
        risk = expit(design @ slopes)
        slopes += np.linalg.solve(design.T * risk * (1 - risk) @ design, (status - risk) @ design)
    return 2 * np.log(2 * expit((2 * status - 1) * (design @ slopes))).sum()


def random_correlation(rng: Rng) -> Array:
    while True:
        upper = np.triu(rng.uniform(0.3, 0.7, (11, 11)), 1)
        if np.linalg.eigvalsh(matrix := upper + upper.T + np.eye(11))[0] > 0:
            return matrix


def pan(odds_ratio: float, equal: bool, rng: Rng) -> Rejected:
    """Random correlations, or all `equal` to their mean. They are positive, so none is recoded."""
    latent = correlation("CS", 0.5, 11) if equal else random_correlation(rng)
    calls = genotypes(rng, 3000, np.append(0.2, rng.uniform(0.2, 0.8, 10)), latent)
    ill = rng.random(3000) < expit(-np.log(4) + np.log(odds_ratio) * calls[:, 0])
    markers = np.vstack([calls[ill][:500], calls[~ill][:500]])[:, 1:]
    status = np.repeat([1.0, 0.0], 500)
    weighted = np.fft.fft(markers).real @ np.arange(1, 11) ** -2.0
    return {
        "Sum": chdtrc(1, logistic_ratio(status, markers.sum(axis=1))) <= 0.05,
        "WST": chdtrc(1, 1000 * np.corrcoef(status, weighted)[0, 1] ** 2) <= 0.05,
        "L-G": chdtrc(10, logistic_ratio(status, markers)) <= 0.05,
    }


def wu_pankow(rho: float, tau: float, effects: tuple[float, ...], rng: Rng) -> Rejected:
    covariates = np.column_stack([rng.normal(size=1000), rng.random(1000) < 0.5])
    calls = rng.binomial(2, 0.3 + 0.1 * covariates[:, 1])
    deviations = np.sqrt([2, 1, 1, 1])
    traits = normals(rng, 1000, correlation("CS", rho, 4)) * deviations + np.outer(calls, effects)
    traits += 1 + np.outer(covariates.sum(axis=1), [0.5, 1, 0.5, 1])
    chances = rng.gamma(np.where(np.eye(3)[calls], tau, (1 - tau) / 2))
    chances /= chances.sum(axis=1, keepdims=True)
    slopes, covariance, _ = fit_proportional_odds(chances, np.hstack([covariates, traits]))
    slopes, inverse = slopes[2:], np.linalg.inv(covariance[2:, 2:])
    design = np.column_stack([np.ones(1000), covariates])
    sigma = np.cov((traits - design @ np.linalg.lstsq(design, traits)[0]).T)
    scaled = np.linalg.solve(sigma, np.sqrt(np.diag(sigma)))
    stat = (scaled @ inverse @ slopes) ** 2 / (scaled @ inverse @ scaled)
    return {"T'o": stats.chi2.sf(stat, 1) <= 1e-5}


def kim_pan_wide(p: int, rng: Rng) -> Rejected:
    """No effect. The proportional odds scores, against draws from their normal null."""
    networks = np.repeat(rng.normal(size=(200, p // 50)), 50, axis=1)
    traits = np.sqrt(0.3) * networks + np.sqrt(0.7) * rng.normal(size=(200, p))
    traits -= traits.mean(axis=0)
    calls = rng.choice(3, 200, p=[0.5, 0.38, 0.12])
    shares = np.bincount(calls, minlength=3) / 200
    residuals = (2 * shares.cumsum() - shares - 1)[calls]
    spread = float(np.sqrt((1 - (shares**3).sum()) / 3))
    draws = spread * rng.standard_normal((1000, 200), dtype=np.float32) @ traits.astype(np.float32)
    found = adaptive_tests(residuals @ traits, draws)
    return {f"sim-{test}": found[test] for test in ("SPU(2)", "aSPU")}
