"""Time the scan's own kernels for a moment, on random numbers in the shape of a study."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.base import AnalyticMethod, StudyData, StudyShape, VariantBlock
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.base import Exchange, find_scheme
from daskgwas.nulls.schemes.rings import DRAWS_PER_DEAL
from daskgwas.nulls.splitting.runs import FLOOR, LIGHT, LIGHT_SHARE, Splitting
from daskgwas.options.methods import MethodOptions

# A larger study is timed at this size, and scaled up in proportion.
_SAMPLES, _TRAITS, _ANALYTIC_TRAITS = 4096, 2048, 400
_RING_TRAITS, _MOST_TURNS = 256, 200
_ENOUGH_SECONDS = 0.02


def seconds_each(run: Callable[[int], object], most: int = 512) -> float:
    """Return the processor time for each item of `run(n_items)`, leaving out any compiling."""
    run(2)
    n_items = 8
    while True:
        started = time.thread_time()
        run(n_items)
        elapsed = time.thread_time() - started
        if elapsed > _ENOUGH_SECONDS or n_items >= most:
            return elapsed / n_items
        n_items *= 8


def product_seconds() -> float:
    """Return the time of one multiplication and addition in a float32 matrix product."""
    square = np.ones((512, 512), dtype=np.float32)
    return min(seconds_each(lambda n: square[:n] @ square) for _ in range(3)) / square.size


class NullSpeed(NamedTuple):
    """Seconds for a plain draw, to start a run of splitting, and to raise it by a level."""

    draw: float
    start: float
    level: float
    rings: bool = False


@dataclass(frozen=True)
class KernelSpeed:
    """Each method returns processor seconds for one variant or draw of the whole study."""

    shape: StudyShape
    options: MethodOptions
    design: Floats
    genotypes: Genotypes

    @classmethod
    def of(cls, shape: StudyShape, options: MethodOptions) -> "KernelSpeed":
        random = np.random.default_rng(0)
        n_samples = min(shape.n_samples, max(_SAMPLES, 4 * shape.n_covariates))
        design = random.normal(size=(n_samples, shape.n_covariates))
        design[:, 0] = 1
        frequencies = random.uniform(0.1, 0.5, size=(512, 1))
        calls = (random.random((2, 512, n_samples), dtype=np.float32) < frequencies).sum(axis=0)
        return cls(shape, options, design, Genotypes(calls.astype(np.float32)))

    @property
    def _scale(self) -> float:
        return self.shape.n_samples / len(self.design)

    def fit(self, model: str) -> float:
        basis = orthonormal_basis(self.design)
        each = seconds_each(lambda n: genotype_residuals(self.genotypes[:n], basis, model))
        return self._scale * each

    def null(self, powers: tuple[float, ...], n_columns: int) -> "NullSpeed":
        """Time draws and splitting on a panel of this width."""
        scheme, basis = find_scheme(self.options.null), orthonormal_basis(self.design)
        exchange = Exchange(genotype_residuals(self.genotypes[:8], basis, "linear").unit, basis)
        rng, rings = np.random.default_rng(1), scheme.n_rings(exchange)
        width = min(n_columns, _RING_TRAITS if rings else _TRAITS)
        panels = [Panel([rng.standard_normal((len(basis), width), dtype=np.float32)], powers)]
        product, widening = self.score(powers, n_columns), n_columns / width
        whole = self._scale * seconds_each(partial(scheme.sampler(exchange, 0), 0)) + product
        if scheme.as_published:
            return NullSpeed(whole, 0, 0)
        (null,) = scheme.moving(exchange, panels, 0, rng)
        splitting = Splitting(null, rng, FLOOR, light=LIGHT)
        splitting.pass_mass(0.5)
        started = time.thread_time()
        splitting.pass_mass(0.1)
        level = (time.thread_time() - started) * widening / LIGHT_SHARE
        if not rings:
            return NullSpeed(whole, 1536 * whole, level)
        deal = product * min(self.shape.n_samples / rings, _MOST_TURNS)
        turn = widening * seconds_each(lambda n: null.statistics(null.draw(n, rng)))
        return NullSpeed(turn + deal / DRAWS_PER_DEAL, deal + 1536 * turn, level, rings=True)

    def score(self, powers: tuple[float, ...], n_columns: int) -> float:
        """The power sums of one vector over a transform of the traits."""
        size = (len(self.design), min(n_columns, _TRAITS))
        panel = Panel([np.random.default_rng(1).random(size, dtype=np.float32) / size[0]], powers)
        vectors = self.genotypes.dosages
        each = min(seconds_each(lambda n: candidate_statistics(vectors[:n], [panel])) for _ in "ab")
        return self._scale * each * n_columns / size[1]

    def analytic(self, method: AnalyticMethod) -> float:
        random, shape = np.random.default_rng(1), self.shape
        n_traits = min(shape.n_traits, _ANALYTIC_TRAITS)
        traits = random.normal(size=(len(self.design), n_traits))
        traits += random.normal(size=(len(traits), 1)) / 2
        binary = np.arange(n_traits) < shape.n_binary
        traits[:, binary] = traits[:, binary] > 0
        test = method.prepare(StudyData(self.design, traits, binary, self.options))
        basis = orthonormal_basis(self.design)
        each = seconds_each(lambda n: test(VariantBlock(self.genotypes[:n], basis)))
        return self._scale * each * shape.n_traits / n_traits
