"""Join the variants of score stores, one stretch of the genome at a time.

No task holds more than a stretch, so memory does not depend on the number of variants. Stores need
not be sorted, but a stretch reads every chunk that reaches into it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers, Texts
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.io.genotypes.chromosomes import UNPLACED, chromosome_key
from daskgwas.options.cohorts import MetaOptions
from daskgwas.pipelines.meta.sites import Sites
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_or_remake, save_arrays
from daskgwas.stores.scores import ScoreStore
from daskgwas.study.alignment.variants import (
    AMBIGUOUS,
    MISSING,
    NO_NAME,
    count_moved,
    is_placed,
    match_variants,
    require_same_positions,
)
from daskgwas.study.genotypes.variant_qc import OK
from daskgwas.study.wording import aligned, counted

# A stretch holds about this many variants of each store. Every so many are marked to find its ends.
_STRETCH, _MARKED = 2**14, 2**9
_POSITION_BITS = 40
# A stratum's number is an int16.
_MANY_PATTERNS, _MOST_PATTERNS = 500, 2**15 - 1
_COUNTS = {OK: "used", MISSING: "absent", "untested": "not tested", AMBIGUOUS: "strand in doubt"}


@dataclass(frozen=True)
class Join:
    """The stores, and where the stretches end.

    Attributes
    ----------
    bounds
        Stretch i is from `bounds[i]` up to `bounds[i + 1]`, in the numbers of `_places`.
    reaches
        A row for each chromosome of each chunk: its store, the chunk, and its first and last place.
    """

    stores: Sequence[ScoreStore]
    same_strand: bool
    folder: Path
    chromosomes: list[str]
    bounds: list[int]
    reaches: Integers

    def file(self, stretch: int) -> Path:
        return self.folder / f"{stretch}.npz"

    def variants(self, site: int, stretch: int) -> pd.DataFrame:
        store, (low, high) = self.stores[site], self.bounds[stretch : stretch + 2]
        sites, chunks, firsts, lasts = self.reaches.T
        parts = [store.read(None, 0, 0)]
        for chunk in np.unique(chunks[(sites == site) & (firsts < high) & (lasts >= low)]).tolist():
            variants = store.read(None, *store.chunk_rows(chunk))
            places = _places(self.chromosomes, *_locate(variants))
            parts.append(variants[(places >= low) & (places < high)])
        return pd.concat(parts)


@dataclass(frozen=True)
class Joined:
    """The joined variants.

    Attributes
    ----------
    ends
        How many variants there are by the end of each stretch, after a 0.
    patterns
        (sets, sites): each set of sites that some variant is tested in.
    """

    join: Join
    ends: Integers
    patterns: Booleans

    def read(self, start: int, stop: int) -> list[Integers]:
        """Return `first`, `rows` and `signs` of some variants, as in `VariantMatches`."""
        parts = []
        for stretch, (low, high) in enumerate(pairwise(self.ends.tolist())):
            if low < stop and high > start:
                remake = partial(_match, self.join, stretch)
                arrays = load_or_remake(self.join.file(stretch), remake)
                parts.append({k: v[max(0, start - low) : stop - low] for k, v in arrays.items()})
        return [
            np.concatenate([part[name] for part in parts]) for name in ("first", "rows", "signs")
        ]


def join_stages(
    sites: Sites, options: MetaOptions, work: Path, findings: Findings
) -> Steps[Joined]:
    stores, same_strand, min_sites = sites.stores, options.same_strand, options.min_sites
    chunks = [(site, chunk) for site, store in enumerate(stores) for chunk in range(store.n_chunks)]
    survey = Stage("survey-variants", work, partial(_survey, stores, chunks), len(chunks))
    yield survey
    surveyed = [
        (*chunk, chromosome, marks)
        for chunk, summary in zip(chunks, survey.summaries(), strict=True)
        for chromosome, marks in summary.items()
    ]
    chromosomes = sorted({chromosome for *_, chromosome, _ in surveyed}, key=chromosome_key)
    places = [_places(chromosomes, [name], np.array(marks)) for *_, name, marks in surveyed]
    reaches = [(*entry[:2], own[0], own[-1]) for entry, own in zip(surveyed, places, strict=True)]
    marks = np.sort(np.concatenate([own[:-1] for own in places]))
    bounds = [*np.unique(marks[:: len(stores) * _STRETCH // _MARKED]).tolist(), 2**62]
    join = Join(
        stores, same_strand, work / "scratch" / "join", chromosomes, bounds, np.array(reaches)
    )

    match = Stage("match-variants", work, partial(_match, join), len(bounds) - 1)
    yield match
    patterns: Counter[str] = Counter()
    counts: list[Counter[str]] = [Counter() for _ in stores]
    ends, n_repeated = [0], 0
    for summary in match.summaries():
        ends.append(ends[-1] + summary["n_variants"])
        n_repeated += summary["n_repeated"]
        patterns.update(summary["patterns"])
        for total, own in zip(counts, summary["sites"], strict=True):
            total.update(own)
    _judge(sites.names, counts, n_repeated, findings)
    tested = sorted((text for text in patterns if text.count("1") >= min_sites), reverse=True)
    if not 0 < len(tested) <= _MOST_PATTERNS:
        raise InputError(
            f"The variants are in {len(tested):,} different sets of {min_sites} or more sites, and "
            f"the limit is {_MOST_PATTERNS:,}. {'Raise' if tested else 'Lower'} --min-sites."
        )
    if len(tested) > _MANY_PATTERNS:
        findings.warn(
            "cost",
            f"The variants are in {len(tested):,} different sets of sites, and a resampling test "
            "makes a null for each. A higher --min-sites is quicker.",
        )
    return Joined(join, np.array(ends), np.array([list(text) for text in tested]) == "1")


def _locate(variants: pd.DataFrame) -> tuple[Texts, Integers]:
    """Return chromosomes and positions. Variants that have none are spread out by their IDs."""
    placed, ids = is_placed(variants), variants["variant_id"].to_numpy(object)
    positions = variants["position"].to_numpy().copy()
    hashes = pd.util.hash_array(ids[~placed]) >> np.uint64(64 - _POSITION_BITS)
    nameless = np.isin(ids[~placed], NO_NAME)
    positions[~placed] = np.where(nameless, variants.index[~placed], hashes.astype(np.int64))
    return np.where(placed, variants["chromosome"].to_numpy(object), UNPLACED), positions


def _places(order: list[str], chromosomes: Any, positions: Integers) -> Integers:
    return (pd.Index(order).get_indexer(chromosomes) << _POSITION_BITS) + positions


def _survey(stores: Sequence[ScoreStore], chunks: Sequence[tuple[int, int]], task: int) -> Summary:
    """Mark some of a chunk's positions on each chromosome, from the first, and then the last."""
    site, chunk = chunks[task]
    naming = stores[site].read(
        ["chromosome", "position", "variant_id"], *stores[site].chunk_rows(chunk)
    )
    chromosomes, positions = _locate(naming)
    by_chromosome = pd.Series(positions).groupby(chromosomes)
    return {
        str(name): [*np.sort(own)[::_MARKED].tolist(), int(own.max())]
        for name, own in by_chromosome
    }


def _match(join: Join, stretch: int) -> Summary:
    tables = [join.variants(site, stretch) for site in range(len(join.stores))]
    matches = match_variants(tables, join.same_strand)
    save_arrays(join.file(stretch), first=matches.first, rows=matches.rows, signs=matches.signs)
    counts, shared = count_moved(tables), (matches.rows >= 0).sum(axis=1) > 1
    for own, statuses, rows in zip(counts, matches.statuses.T, matches.rows.T, strict=True):
        own.update(np.where(np.isin(statuses, list(_COUNTS)), statuses, "untested").tolist())
        own.update(shared=int((shared & (rows >= 0)).sum()), held=int((rows >= 0).sum()))
    patterns, sizes = np.unique(matches.signs != 0, axis=0, return_counts=True)
    texts = ["".join(map(str, pattern.astype(int))) for pattern in patterns]
    return {
        "n_variants": len(matches.rows),
        "n_repeated": int(matches.repeated.sum()),
        "patterns": dict(zip(texts, sizes.tolist(), strict=True)),
        "sites": counts,
    }


def _judge(
    names: Sequence[str], counts: Sequence[Counter[str]], n_repeated: int, findings: Findings
) -> None:
    for site, (name, own) in enumerate(zip(names, counts, strict=True)):
        require_same_positions(name, " and ".join(names[:site]), own)
    for name, own in zip(names, counts, strict=True):
        if len(names) > 1 and not own["shared"]:
            raise InputError(
                f"{name} shares no variant with another store, by position and alleles. Check "
                "that the sites use one genome build, and spell their alleles alike."
            )
        if len(names) > 1 and own["shared"] < 0.1 * min(each["held"] for each in counts):
            findings.warn(
                "variants",
                f"Only {own['shared']:,} of the {own['held']:,} variants of {name} are in another "
                "store. Check that the sites use one genome build.",
            )
    rows = [[name, *(own[key] for key in _COUNTS)] for name, own in zip(names, counts, strict=True)]
    findings.note("variants", "Variants by site:" + aligned([["", *_COUNTS.values()], *rows]))
    if doubtful := [
        f"{own[AMBIGUOUS]:,} of {name}"
        for name, own in zip(names, counts, strict=True)
        if own[AMBIGUOUS]
    ]:
        findings.warn(
            "variants",
            f"Frequency cannot settle the strand of some A/T and C/G variants, which are left out: "
            f"{', '.join(doubtful)}. If all sites use one strand, pass --same-strand.",
        )
    if n_repeated:
        findings.warn(
            "variants",
            f"A site has the position and alleles of {counted(n_repeated, 'variant')} more than "
            "once. Those were matched only where their IDs agree too.",
        )
