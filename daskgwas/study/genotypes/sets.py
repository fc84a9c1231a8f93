"""Find the variants of each set, reading the variant table one block at a time."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.genes import Genes, read_genes
from daskgwas.io.genotypes.chromosomes import HUMAN, chromosome_key
from daskgwas.io.set_lists import SetList, read_set_list
from daskgwas.options.sets import SetOptions
from daskgwas.study.genotypes.variant_stream import Variants

MOST_SETS = 5_000_000

_BLOCK = 2**16


@dataclass(frozen=True)
class Windows:
    """Windows of base pairs that start at 1, 1 + step, 1 + 2·step, ... on each chromosome."""

    width: int
    step: int


@dataclass(frozen=True)
class FlankedGenes:
    genes: Genes
    flank: int


SetDefinition = FlankedGenes | SetList | Windows


@dataclass(frozen=True)
class VariantSets:
    """Sets in the order of their definition, each as runs of neighbouring variants.

    Attributes
    ----------
    chromosome, start, end
        Where a set lies, on the first of its chromosomes: "" and 0 where that is unknown.
    first_run
        Set i has the runs from first_run[i] up to first_run[i + 1].
    run_start, run_stop
        Rows of the genotypes' variant table, ascending within a set. The stop is left out.
    """

    set_id: Texts
    chromosome: Texts
    start: Integers
    end: Integers
    first_run: Integers
    run_start: Integers
    run_stop: Integers

    def __len__(self) -> int:
        return len(self.set_id)

    def sizes(self) -> Integers:
        return np.diff(np.append(0, np.cumsum(self.run_stop - self.run_start))[self.first_run])

    def variants(self, indices: ArrayLike) -> Integers:
        """Return the rows of one set's variants, or of several sets', one set after another."""
        chosen = np.atleast_1d(indices)
        runs = _expand(self.first_run[chosen], self.first_run[chosen + 1])
        return _expand(self.run_start[runs], self.run_stop[runs])

    def to_arrays(self) -> dict[str, Any]:
        """Keep text as bytes, which one long name cannot inflate."""
        arrays = dict(vars(self))
        for name in ("set_id", "chromosome"):
            arrays[name] = np.frombuffer("\0".join(arrays[name]).encode(), dtype=np.uint8)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        texts = {
            name: np.array(arrays[name].tobytes().decode().split("\0"), dtype=object)
            for name in ("set_id", "chromosome")
        }
        return cls(**arrays | texts)


def fingerprint(definition: SetDefinition) -> str:
    """Hash what defines the sets, whatever the file's name or layout."""
    if isinstance(definition, Windows):
        text = repr(definition)
    elif isinstance(definition, SetList):
        text = "\0".join(definition.pairs.to_numpy().ravel())
    else:
        text = definition.genes.ranges.to_csv(index=False) + str(definition.flank)
    return hashlib.sha256(text.encode()).hexdigest()


def read_definition(options: SetOptions) -> SetDefinition:
    if options.genes is not None:
        return FlankedGenes(read_genes(options.genes), options.flank)
    if options.window is not None:
        return Windows(options.window, options.step or options.window)
    return read_set_list(options.sets)


def for_species(definition: SetDefinition, options: SetOptions, chr_set: int) -> SetDefinition:
    """Read a gene table again, now that the genotypes have shown what its numbers mean."""
    if chr_set == HUMAN or not isinstance(definition, FlankedGenes):
        return definition
    return FlankedGenes(read_genes(options.genes, chr_set), definition.flank)


def resolve_sets(
    definition: SetDefinition, source: Variants, findings: Findings, block: int = _BLOCK
) -> VariantSets:
    """Find every set's variants, sorted or not. It is an error if no set has any."""
    if isinstance(definition, SetList):
        sets = _listed_sets(definition, _blocks(source, block), findings)
    elif isinstance(definition, Windows):
        ranges = _window_ranges(definition, _blocks(source, block), findings)
        sets = _sets_in_ranges(ranges, _blocks(source, block))
    else:
        ranges = _gene_ranges(definition, source.build, findings)
        sets = _sets_in_ranges(ranges, _blocks(source, block))
    sizes = sets.sizes()
    if not sizes.any():
        raise InputError(_why_nothing_matches(definition, source))
    filled = sizes[sizes > 0]
    findings.note(
        "variants",
        f"{len(filled):,} of {len(sets):,} sets hold variants: {filled.min():,} to "
        f"{filled.max():,} before QC, with a median of {np.median(filled):,.0f}.",
    )
    return sets


def _blocks(source: Variants, size: int) -> Iterator[pd.DataFrame]:
    for start in range(0, source.n_variants, size):
        stop = min(start + size, source.n_variants)
        yield source.variants(start, stop).set_axis(pd.RangeIndex(start, stop))


def _gene_ranges(definition: FlankedGenes, build: str | None, findings: Findings) -> pd.DataFrame:
    genes, ranges = definition.genes, definition.genes.ranges
    if warning := genes.build_warning(build):
        findings.warn("variants", warning)
    elif genes.build and not build:
        findings.note(
            "variants", f"{genes.source} is on {genes.build}. Check that the genotypes are too."
        )
    findings.note(
        "variants",
        f"Positions in {genes.source} are read as "
        + (
            "in BED, with starts from 0."
            if genes.zero_based
            else "from 1, with both ends included."
        ),
    )
    if len(repeated := ranges["name"][ranges["name"].duplicated()].unique()):
        findings.note(
            "variants",
            f"{len(repeated):,} names have several ranges, which form one set: "
            f"{examples(repeated)}.",
        )
    flank = definition.flank
    return ranges.assign(start=np.maximum(ranges["start"] - flank, 1), end=ranges["end"] + flank)


def _window_ranges(
    windows: Windows, blocks: Iterator[pd.DataFrame], findings: Findings
) -> pd.DataFrame:
    """Return the windows from each chromosome's first variant to its last."""
    extents = [
        block[block["position"] > 0].groupby("chromosome")["position"].agg(["min", "max"])
        for block in blocks
    ]
    extent = pd.concat(extents).groupby(level=0).agg({"min": "min", "max": "max"})
    extent = extent.loc[sorted(extent.index, key=chromosome_key)].astype(np.int64)
    first = np.maximum(-((windows.width - extent["min"].to_numpy()) // windows.step), 0)
    stop = np.maximum((extent["max"].to_numpy() - 1) // windows.step + 1, first)
    if (n_windows := (stop - first).sum()) > MOST_SETS:
        raise InputError(
            f"A step of {windows.step:,} base pairs makes {n_windows:,} windows, and the limit is "
            f"{MOST_SETS:,}. Raise --window or --step, which count base pairs."
        )
    if windows.step > windows.width:
        findings.warn("variants", "--step is longer than --window, so some variants are in no set.")
    start = _expand(first, stop) * windows.step + 1
    chromosome, end = np.repeat(extent.index.to_numpy(), stop - first), start + windows.width - 1
    names = [f"{c}:{a}-{b}" for c, a, b in zip(chromosome, start, end, strict=True)]
    return pd.DataFrame({"chromosome": chromosome, "start": start, "end": end, "name": names})


def _sets_in_ranges(ranges: pd.DataFrame, blocks: Iterator[pd.DataFrame]) -> VariantSets:
    owners, names = pd.factorize(ranges["name"])
    starts, ends = ranges["start"].to_numpy(), ranges["end"].to_numpy()
    by_chromosome = ranges.groupby("chromosome").indices
    runs = [np.empty((3, 0), dtype=np.int64)]
    for block in blocks:
        for chromosome, positions in block.groupby("chromosome")["position"]:
            if (rows := by_chromosome.get(chromosome)) is not None:
                found, first, stop = _runs_in_ranges(positions, starts[rows], ends[rows])
                runs.append(np.stack([rows[found], first, stop]))
    rows, first, stop = np.hstack(runs)
    # A name on several chromosomes is placed on one where it has variants.
    places = ranges.assign(owner=owners).iloc[np.append(np.unique(rows), np.arange(len(ranges)))]
    return _assemble(names, places, owners[rows], first, stop)


def _runs_in_ranges(
    positions: pd.Series, starts: Integers, ends: Integers
) -> tuple[Integers, Integers, Integers]:
    """Return the range, first row and stop of each run of neighbouring rows within a range."""
    ordered = positions.sort_values(kind="stable")
    rows = ordered.index.to_numpy()
    low, high = ordered.searchsorted(starts, "left"), ordered.searchsorted(ends, "right")
    filled = np.flatnonzero(high > low)
    breaks = np.concatenate([[0], np.flatnonzero(np.diff(rows) != 1) + 1, [len(rows)]])
    first_piece = np.searchsorted(breaks, low[filled], "right") - 1
    stop_piece = np.searchsorted(breaks, high[filled], "left")
    piece, found = _expand(first_piece, stop_piece), np.repeat(filled, stop_piece - first_piece)
    first, stop = np.maximum(breaks[piece], low[found]), np.minimum(breaks[piece + 1], high[found])
    return found, rows[first], rows[first] + stop - first


def _listed_sets(
    listed: SetList, blocks: Iterator[pd.DataFrame], findings: Findings
) -> VariantSets:
    owners, names = pd.factorize(listed.pairs["set_id"])
    codes, wanted = pd.factorize(listed.pairs["variant_id"])
    matches = []
    for block in blocks:
        located = block[["chromosome", "position"]].assign(
            code=wanted.get_indexer(block["variant_id"])
        )
        matches.append(located[(located["code"] >= 0) & ~block["variant_id"].isin(["", "."])])
    found = pd.concat(matches).rename_axis("row").reset_index()
    _report_matches(listed.source, wanted, found["code"].to_numpy(), findings)
    members = found.merge(pd.DataFrame({"code": codes, "owner": owners}), on="code")
    places = members.assign(start=members["position"], end=members["position"])
    rows = members["row"].to_numpy()
    return _assemble(names, places, members["owner"].to_numpy(), rows, rows + 1)


def _report_matches(source: str, wanted: pd.Index, codes: Integers, findings: Findings) -> None:
    counts = np.bincount(codes, minlength=len(wanted))
    if len(absent := wanted[(counts == 0) & (wanted != "")]):
        findings.warn(
            "variants",
            f"{len(absent):,} of the {(wanted != '').sum():,} variants in {source} are not in the "
            f"genotypes: {examples(absent)}.",
        )
    if len(repeated := wanted[counts > 1]):
        findings.warn(
            "variants",
            f"{len(repeated):,} IDs in {source} name several variants, which all join the set: "
            f"{examples(repeated)}.",
        )


def _assemble(
    names: pd.Index, places: pd.DataFrame, owners: Integers, starts: Integers, stops: Integers
) -> VariantSets:
    """Join each set's overlapping runs. Its first row in `places` gives its chromosome."""
    on_first = places["chromosome"] == places.groupby("owner")["chromosome"].transform("first")
    spans = (
        places[on_first].groupby("owner").agg({"chromosome": "first", "start": "min", "end": "max"})
    )
    spans = spans.reindex(range(len(names)))
    owners, starts, stops = _joined_runs(owners, starts, stops)
    return VariantSets(
        names.to_numpy(dtype=object),
        spans["chromosome"].to_numpy(dtype=object, na_value=""),
        spans["start"].fillna(0).to_numpy(dtype=np.int64),
        spans["end"].fillna(0).to_numpy(dtype=np.int64),
        np.searchsorted(owners, np.arange(len(names) + 1)),
        starts,
        stops,
    )


def _joined_runs(
    owners: Integers, starts: Integers, stops: Integers
) -> tuple[Integers, Integers, Integers]:
    order = np.lexsort([starts, owners])
    # Moving each set to its own stretch of the number line lets one pass join them all.
    shift = owners[order].astype(np.int64) * (stops.max(initial=0) + 1)
    reach = np.maximum.accumulate(stops[order] + shift)
    opens = starts[order] + shift > np.append(-1, reach[:-1])
    return owners[order][opens], starts[order][opens], (reach - shift)[np.roll(opens, -1)]


def _expand(starts: Integers, stops: Integers) -> Integers:
    """Return the ranges from each start to its stop, joined."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)


def _why_nothing_matches(definition: SetDefinition, source: Variants) -> str:
    first = source.variants(0, min(3, source.n_variants))
    if isinstance(definition, SetList):
        return (
            f"No variant of {definition.source} is in the genotypes, so there is nothing to test. "
            f"It lists {examples(definition.pairs['variant_id'], 3)}, and the genotypes start with "
            f"{examples(first['variant_id'])}. Give sets first and variants second, with those IDs."
        )
    places = examples(first["chromosome"] + ":" + first["position"].astype(str))
    if isinstance(definition, Windows):
        return (
            f"No window holds a variant, so there is nothing to test. The genotypes start with "
            f"{places}. Give genotypes with positions, or list the variants with --sets."
        )
    genes = definition.genes
    advice = "Check the chromosomes and the genome build, or add a --flank."
    return (
        f"No range of {genes.source} holds a variant, so there is nothing to test. It covers the "
        f"chromosomes {examples(sorted(set(genes.ranges['chromosome']), key=chromosome_key))}, and "
        f"the genotypes start with {places}. {genes.build_warning(source.build) or advice}"
    )
