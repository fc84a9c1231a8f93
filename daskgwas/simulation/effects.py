"""Which traits a variant acts on, and how strongly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError
from daskgwas.options.simulation import EffectOptions
from daskgwas.study.column_lists import ColumnIndex

_CODES = {"additive": (0, 1, 2), "dominant": (0, 1, 1), "recessive": (0, 0, 1)}


@dataclass(frozen=True)
class Pattern:
    """A variant acts on `n_affected` of the `eligible` traits, chosen at random."""

    n_traits: int
    eligible: Integers
    n_affected: int
    mixed: bool

    def signs(self, rng: np.random.Generator) -> Floats:
        """Return 1 or -1 for each affected trait, and 0 for the rest."""
        signs = np.zeros(self.n_traits)
        chosen = rng.choice(self.eligible, self.n_affected, replace=False)
        signs[chosen] = np.resize([1, -1] if self.mixed else [1], self.n_affected)
        return signs


def effect_pattern(
    options: EffectOptions, traits: pd.DataFrame, regions: pd.DataFrame | None
) -> Pattern:
    """Read --affected. Only continuous traits can be shifted."""
    continuous = traits["kind"].isin(["quantitative", "correlation"]).to_numpy()
    share = _share(options.affected, traits)
    eligible = continuous.copy() if share else _named(options.affected, traits, regions)
    if not eligible.any() or not continuous[eligible].all():
        raise InputError(
            "A simulated variant acts on continuous traits only, not on binary or ordinal ones. "
            "Choose such traits with --affected."
        )
    n_affected = max(1, round((share or 1) * int(eligible.sum())))
    return Pattern(len(traits), np.flatnonzero(eligible), n_affected, options.directions == "mixed")


def _share(affected: tuple[str, ...], traits: pd.DataFrame) -> float | None:
    if len(affected) > 1 or affected[0] in set(traits["name"]):
        return None
    try:
        share = float(affected[0])
    except ValueError:
        return None
    if not 0 < share <= 1:
        raise InputError(f"--affected takes a share above 0 and at most 1, not {affected[0]}.")
    return share


def _named(names: tuple[str, ...], traits: pd.DataFrame, regions: pd.DataFrame | None) -> Booleans:
    """A network's name stands for the edges within it."""
    chosen, others = np.zeros(len(traits), dtype=bool), []
    networks = [] if regions is None else regions.get("network", [])
    for name in names:
        if len(members := np.flatnonzero(np.asarray(networks, dtype=object) == name)) > 1:
            chosen |= traits[["region_a", "region_b"]].isin(members).all(axis=1).to_numpy()
        else:
            others.append(name)
    listed = ColumnIndex(traits["name"]).select([",".join(others)], "--affected", "trait")
    return chosen | traits["name"].isin(listed).to_numpy()


def coded(calls: Floats | Integers, inheritance: str) -> Floats:
    """Return what the traits follow, centred. It must vary."""
    code = np.array(_CODES[inheritance], dtype=float)[calls.astype(int)]
    if not np.ptp(code):
        raise InputError(
            f"Among {len(code):,} people, nobody has the genotype that a {inheritance} effect "
            "needs. Raise --maf or --samples."
        )
    return code - code.mean()


def varies(calls: Floats, inheritance: str) -> Booleans:
    """Say which of (variants, samples) have the genotypes that `coded` needs."""
    return np.ptp(np.array(_CODES[inheritance], dtype=np.int8)[calls.astype(np.int8)], axis=1) > 0


def slope(effect: float, code: Floats) -> float:
    """Return the step, in a trait's former standard deviations, that explains `effect` of it."""
    return float(np.sqrt(effect / (1 - effect)) / code.std())
