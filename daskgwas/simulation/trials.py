"""One batch of simulated studies of a user's traits, tested as a scan would test them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.resampling.base import ResampledTest, batteries
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.base import Exchange, NullScheme, stream_key
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.runs import SplitRun
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.options.methods import MethodOptions
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_arrays
from daskgwas.simulation import effects
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.families import Families
from daskgwas.simulation.pilot import Pilot
from daskgwas.simulation.rates import rejections

_FEWEST_BATCHES, _BATCH_SIZE = 8, 25
_NULL_VARIANTS_PER_REPLICATE, _MOST_NULL_CALLS, _NULL_DRAWS = 100, 2**24, 20_000
_NULL_LEVELS = (0.05, 0.01, 0.001)
_RUNS_PER_BATCH = 3
# Tail curves go this far past the significance level, in -log10 p.
_MARGIN = 0.5

Study = tuple[BlockScan, Genotypes]


def variant_calls(n_samples: int, maf: float) -> Floats:
    """Return sorted genotypes with the nearest allele count, in Hardy-Weinberg proportions."""
    two = round(n_samples * maf**2)
    one = max(round(2 * n_samples * maf) - 2 * two, 0)
    return np.repeat(np.arange(3, dtype=np.float32), [n_samples - one - two, one, two])


@dataclass(frozen=True)
class Trials:
    """The simulations of one test. A batch's people and affected traits are its own.

    Batch b has the same people and genotypes for every test and effect.
    """

    pilot_file: Path
    options: MethodOptions
    pattern: effects.Pattern
    calls: Floats
    inheritance: str
    alpha: float
    replicates: int
    families: Families | None = None

    @property
    def test(self) -> str:
        return self.options.test[0]

    @property
    def n_batches(self) -> int:
        return max(_FEWEST_BATCHES, -(-self.replicates // _BATCH_SIZE))

    def run_batch(self, effect: float, batch: int) -> Summary:
        """Return the batch's size, and its rejections as pairs of a level and a count."""
        rng = np.random.default_rng(stream_key(self.options.seed, batch))
        pilot = Pilot(**load_arrays(self.pilot_file))
        people, size = pilot.draw(rng, len(self.calls)), self._batch_size(batch)
        people = people.related(self.families) if self.families else people
        if effect:
            steps = self.pattern.signs(rng) * pilot.deviations
            studies = self.studies(people, self.variants(rng, size), effect, steps)
            found, levels = self.p_values(studies, rng), [self.alpha]
        else:
            found, levels = self._null_p_values(people, size, rng), self._null_levels()
        return {"size": len(found), "rejected": [[a, rejections(found, a)] for a in levels]}

    def _batch_size(self, batch: int) -> int:
        return len(range(batch, self.replicates, self.n_batches))

    def variants(self, rng: np.random.Generator, count: int) -> Floats:
        if not self.families:
            return rng.permuted(np.tile(self.calls, (count, 1)), axis=1)
        variants = np.empty((0, len(self.calls)), np.float32)
        while len(variants) < count:
            shuffled = rng.permuted(np.tile(self.calls, (count, 1)), axis=1)
            calls = self.families.drop_genes(rng, shuffled)
            # A rare genotype may be passed to nobody.
            variants = np.vstack([variants, calls[effects.varies(calls, self.inheritance)]])
        return variants[:count]

    @property
    def _pairs(self) -> Pairs | None:
        return self.families.pairs if self.families else None

    def studies(
        self, people: Pilot, variants: Floats, effect: float, steps: Floats
    ) -> Iterator[Study]:
        for calls in variants:
            code = effects.coded(calls, self.inheritance)
            shift = np.outer(effects.slope(effect, code) * code, steps)
            scan = BlockScan(people.tile(self.options.scale, shift), self.options, self._pairs)
            yield scan, Genotypes(calls[None])

    def _null_p_values(self, people: Pilot, size: int, rng: np.random.Generator) -> Floats:
        count = min(size * _NULL_VARIANTS_PER_REPLICATE, _MOST_NULL_CALLS // len(self.calls))
        options = replace(self.options, min_draws=_NULL_DRAWS)
        scan = BlockScan(people.tile(options.scale), options, self._pairs)
        return scan.test(Genotypes(self.variants(rng, count)), rng)[self.test]

    def _null_levels(self) -> list[float]:
        """A table of draws resolves no p-value below its number of candidates over its size."""
        test = self._resampled()
        smallest = 2 * len(test.candidates) / (_NULL_DRAWS + 1) if test else 0
        return [level for level in sorted({*_NULL_LEVELS, self.alpha})[::-1] if level >= smallest]

    def _resampled(self) -> ResampledTest | None:
        """It has every threshold, though some studies may have no edges above one."""
        found = batteries(ChosenTests(self.options).resampling, self.options)
        return found[0].tests[0] if found else None

    def p_values(self, studies: Iterator[Study], rng: np.random.Generator) -> Floats:
        """A resampling test's studies share a tail curve, made from the nulls of the first few."""
        if (test := self._resampled()) is None:
            return np.concatenate([scan.test(variant, rng)[self.test] for scan, variant in studies])
        rows: list[Floats] = []
        first: list[_Scored] = []
        for scan, variant in studies:
            scored = _Scored.of(scan.analysis, variant, test)
            rows.append(scored.statistics())
            if len(first) < _RUNS_PER_BATCH:
                first.append(scored)
        observed, depth = np.vstack(rows), _MARGIN - np.log10(self.alpha)
        sources = [first[n % len(first)] for n in range(_RUNS_PER_BATCH)]
        runs = [run for source in sources for run in source.runs(observed, depth, rng)]
        return combine_runs(runs, test.families).estimates(observed).neglog10p


@dataclass(frozen=True)
class _Scored:
    """One study's variant under a resampling test, in units that all the studies share."""

    scheme: NullScheme
    exchange: Exchange
    panels: list[Panel]
    units: Floats

    @classmethod
    def of(cls, analysis: Analysis, variant: Genotypes, test: ResampledTest) -> "_Scored":
        if not analysis.tests[test.name].candidates:
            raise InputError("No edge passes the --thresholds in enough people. Add lower ones.")
        panels, units = [], []
        for name, together in groupby(test.candidates, lambda each: each.transform.name):
            tiles = analysis.tiles[name] or [np.empty((len(analysis.basis), 0), np.float32)]
            panels.append(Panel(tiles, tuple(each.power for each in together)))
            units += [analysis.units[name]] * len(panels[-1].powers)
        exchange = analysis.exchange(analysis.block(variant).residuals(test.method.model).unit)
        return cls(analysis.chosen.scheme, exchange, panels, np.array(units))

    def statistics(self) -> Floats:
        return candidate_statistics(self.exchange.members, self.panels) * self.units

    def runs(self, targets: Floats, depth: float, rng: np.random.Generator) -> Iterator[SplitRun]:
        nulls = self.scheme.moving(self.exchange, self.panels, 0, rng)
        for run in split_panels(nulls, targets / self.units, rng, floor=depth):
            joint = run.joint_statistics * self.units[: run.joint_statistics.shape[1]]
            yield replace(
                run, statistics=run.statistics * self.units[run.first], joint_statistics=joint
            )
