"""Power curves from batches of trials, and the search for the effect that a test can detect."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from daskgwas.options.simulation import LARGEST_EFFECT
from daskgwas.runtime.stage import Stage, Steps, side_by_side
from daskgwas.simulation import effects
from daskgwas.simulation.rates import Rate
from daskgwas.simulation.trials import Trials

TARGET_POWER = 0.8

_STEP, _CLOSE_ENOUGH, _SMALLEST_EFFECT = 3, 1.5, 1e-8
_FEWEST_EXPECTED = 10


@dataclass
class PowerStages:
    """A pipeline in which each test tries its effects without waiting for the others."""

    tests: Sequence[Trials]
    given: Sequence[float]
    work: Path
    _made: dict[tuple[str, float], Stage] = field(default_factory=dict)

    def __call__(self) -> Steps[object]:
        return side_by_side(map(self._search, self.tests))

    def stage(self, trials: Trials, effect: float) -> Stage:
        task = partial(trials.run_batch, effect)
        new = Stage(trials.test, self.work, task, trials.n_batches, branch=str(effect))
        return self._made.setdefault((trials.test, effect), new)

    def _search(self, trials: Trials) -> Steps[None]:
        yield tuple(self.stage(trials, effect) for effect in sorted({0.0, *self.given}))
        yield from (self.stage(trials, effect) for effect in _effects(trials, self))


def power_tables(stages: PowerStages) -> dict[str, pd.DataFrame]:
    """Gather finished stages. The best test comes first among the detectable effects."""
    rows, detectable = [], []
    for trials in stages.tests:
        curve = {}
        for effect in sorted(_effects(trials, stages)):
            for alpha, rate in _rates(stages.stage(trials, effect)).items():
                if effect:
                    curve[effect] = rate
                # Too few replicates say nothing of a small level.
                if effect or alpha * rate.replicates >= _FEWEST_EXPECTED:
                    rows.append(
                        {"test": trials.test, "effect": effect, "alpha": alpha} | vars(rate)
                    )
        effect, error = detectable_effect(curve)
        beta = effects.slope(effect, effects.coded(trials.calls, trials.inheritance))
        detectable.append((trials.test, effect, error, beta))
    found = pd.DataFrame(detectable, columns=["test", "effect", "standard_error", "beta"])
    found = found.sort_values("effect", kind="stable", ignore_index=True)
    return {"power": pd.DataFrame(rows), "detectable": found}


def _rates(stage: Stage) -> dict[float, Rate]:
    batches = list(stage.summaries())
    sizes, counts = [b["size"] for b in batches], [dict(b["rejected"]) for b in batches]
    return {alpha: Rate.of([each[alpha] for each in counts], sizes) for alpha in counts[0]}


def _effects(trials: Trials, stages: PowerStages) -> Iterator[float]:
    """Yield 0 and then the effects to try. A search needs each one done before the next."""
    yield from sorted({0.0, *stages.given})
    if stages.given:
        return
    # A single affected trait, tested alone, would need about this.
    squared = (ndtri(TARGET_POWER) - ndtri(trials.alpha / 2)) ** 2
    effect: float | None = _rounded(squared / (squared + len(trials.calls)))
    curve = {}
    while effect is not None:
        yield effect
        curve[effect] = _rates(stages.stage(trials, effect))[trials.alpha]
        effect = _next_effect(curve)


def _bracket(curve: Mapping[float, Rate]) -> tuple[float | None, float | None]:
    high = min((e for e, power in curve.items() if power.rate >= TARGET_POWER), default=None)
    return max((e for e in curve if high is None or e < high), default=None), high


def _next_effect(curve: Mapping[float, Rate]) -> float | None:
    low, high = _bracket(curve)
    if low is None or high is None:
        effect = _rounded(max(curve) * _STEP if high is None else high / _STEP)
        return None if effect in curve else effect
    return _rounded(np.sqrt(low * high)) if high / low > _CLOSE_ENOUGH else None


def _rounded(effect: float) -> float:
    return float(f"{np.clip(effect, _SMALLEST_EFFECT, LARGEST_EFFECT):.2g}")


def detectable_effect(curve: Mapping[float, Rate]) -> tuple[float, float]:
    """Return the effect with the target power and its error, or NaN if no two effects bracket it.

    The normal quantile of power is nearly linear in the size of the slope, and is interpolated so.
    """
    low, high = _bracket(curve)
    if low is None or high is None:
        return np.nan, np.nan
    ends, edge = [curve[low], curve[high]], 0.5 / curve[low].replicates
    powers = np.clip([end.rate for end in ends], edge, 1 - edge)
    slopes = np.sqrt([effect / (1 - effect) for effect in (low, high)])
    gradient = np.diff(slopes)[0] / np.diff(ndtri(powers))[0]
    slope = np.interp(ndtri(TARGET_POWER), ndtri(powers), slopes)
    # The error that the nearer end would have at the target, as a normal quantile.
    nearer = np.abs(powers - TARGET_POWER).argmin()
    share = TARGET_POWER * (1 - TARGET_POWER) / (powers * (1 - powers))[nearer]
    density = np.exp(-(ndtri(TARGET_POWER) ** 2) / 2) / np.sqrt(2 * np.pi)
    error = gradient * ends[nearer].standard_error * np.sqrt(share) / density
    return float(slope**2 / (1 + slope**2)), float(error * 2 * slope / (1 + slope**2) ** 2)
