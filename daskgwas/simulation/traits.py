"""Synthetic covariates, connectomes with network structure, and planted effects."""

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers

NETWORKS = ("visual", "motor", "attention", "salience", "control", "default")


def sample_ids(n_samples: int) -> list[str]:
    return [f"sub-{number + 1:05d}" for number in range(n_samples)]


def covariates(rng: np.random.Generator, n_samples: int) -> pd.DataFrame:
    return pd.DataFrame(
        {"age": rng.uniform(55, 85, n_samples).round(1), "sex": rng.choice(["F", "M"], n_samples)},
        index=pd.Index(sample_ids(n_samples), name="IID"),
    )


def region_table(n_regions: int) -> pd.DataFrame:
    """Name the regions, and give each a network and a place in a brain-sized ellipsoid."""
    number = np.arange(n_regions)
    network = number * len(NETWORKS) // n_regions
    side = np.where(number % 2, 1, -1)
    turn = 2.4 * (number // 2)
    y = np.array([-82, -20, -48, 14, 38, -4])[network] + 13 * np.sin(turn)
    z = np.array([4, 54, 40, 2, 22, 26])[network] + 12 * np.cos(1.7 * turn)
    x = side * (np.array([20, 30, 36, 40, 32, 14])[network] + 10 * np.cos(turn))
    names = [
        f"{NETWORKS[own]}_{(network[:place] == own).sum() + 1}" for place, own in enumerate(network)
    ]
    table = {"name": names, "network": np.array(NETWORKS)[network], "x": x, "y": y, "z": z}
    return pd.DataFrame(table).round(1)


def edges_within(regions: pd.DataFrame, network: str) -> Booleans:
    inside = (regions["network"] == network).to_numpy()
    first, second = np.triu_indices(len(regions), 1)
    return inside[first] & inside[second]


def time_series(
    rng: np.random.Generator, networks: Integers, strength: float, length: int
) -> Floats:
    """Return one person's (time, regions) signal: each region follows its network's."""
    n_networks, n_regions = int(networks.max()) + 1, len(networks)
    coherence = strength * rng.lognormal(0, 0.1, n_networks)
    loadings = 0.2 * rng.normal(size=(n_networks, n_regions))
    loadings[networks, np.arange(n_regions)] += coherence[networks]
    return rng.normal(size=(length, n_networks)) @ loadings + rng.normal(size=(length, n_regions))


def connectomes(
    rng: np.random.Generator, regions: pd.DataFrame, age: Floats, length: int = 150
) -> Floats:
    """Return (samples, edges) correlations, whose networks weaken with age."""
    networks = pd.factorize(regions["network"])[0]
    upper = np.triu_indices(len(regions), 1)
    strengths = 0.8 - 0.06 * (age - age.mean()) / age.std()
    return np.array(
        [np.asarray(np.corrcoef(time_series(rng, networks, s, length).T))[upper] for s in strengths]
    )


def plant(correlations: Floats, dosages: Floats, edges: Booleans, effect: float) -> Floats:
    """Shift these edges' Fisher z by `effect` standard deviations for one of the genotype."""
    z = np.arctanh(correlations)
    genotype = (dosages - dosages.mean()) / dosages.std()
    return np.tanh(z + effect * np.outer(genotype, z.std(axis=0) * edges))
