"""Genotypes from outside a result, for the LD between its variants."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_input import open_genotypes
from daskgwas.runtime.runner import run_pipeline
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.result import VARIANT_COLUMNS, ResultStore
from daskgwas.study.alignment.variants import is_placed, match_variants
from daskgwas.study.genotypes.variant_qc import OK
from daskgwas.study.wording import counted

logger = logging.getLogger(__name__)

_BLOCK = 2**14


class Reference:
    """Reads a result's variants from other genotypes. Those that are not there have no calls."""

    def __init__(self, store: ResultStore, source: GenotypeStore) -> None:
        self._store, self._source = store, source
        self._chunk = cache(self._match)
        self._spans = []
        for start in range(0, source.n_variants, _BLOCK):
            stop = min(start + _BLOCK, source.n_variants)
            places = pd.DataFrame(
                {c: source.column(c, start, stop) for c in ("chromosome", "position")}
            )
            ends = places[is_placed(places)].groupby("chromosome")["position"].agg(["min", "max"])
            self._spans += [(start, stop, *each) for each in ends.itertuples()]

    def find(self, rows: Integers) -> Integers:
        """Return where rows of the result are in the genotypes, or -1."""
        chunks, offsets = np.divmod(rows, self._store.chunk_size)
        found = np.empty(len(rows), dtype=int)
        for chunk in np.unique(chunks).tolist():
            found[chunks == chunk] = self._chunk(chunk)[offsets[chunks == chunk]]
        return found

    def take(self, variants: Integers) -> Genotypes:
        found = self.find(variants)
        dosages = self._source.take(found.clip(0)).dosages
        dosages[found < 0] = np.nan
        return Genotypes(dosages)

    def _match(self, chunk: int) -> Integers:
        own = self._store.read(list(VARIANT_COLUMNS), *self._store.chunk_rows(chunk))
        positions = dict(list(own.groupby("chromosome")["position"]))
        blocks = {
            (start, stop)
            for start, stop, chromosome, low, high in self._spans
            if chromosome in positions and positions[chromosome].between(low, high).any()
        }
        parts = [self._source.variants(*block).set_axis(range(*block)) for block in sorted(blocks)]
        theirs = pd.concat(
            [own[:0], *(part[part["position"].isin(own["position"])] for part in parts)]
        )
        # Which allele is counted makes no difference to r².
        rows = match_variants([own, theirs.assign(status=OK)], same_strand=True).rows
        rows = rows[rows[:, 0] >= 0]
        return rows[np.argsort(rows[:, 0]), 1]


@contextmanager
def open_reference(
    store: ResultStore, genotypes: Sequence[Any], leads: Integers
) -> Iterator[Reference]:
    """Open genotypes, importing them for the time being unless they are a store.

    `leads` are the rows whose LD matters most.
    """
    chr_set = store.chr_set
    given = open_genotypes(VariantOptions(genotypes=tuple(genotypes), chr_set=chr_set))
    if given.build and store.attrs["build"] not in (None, given.build):
        raise InputError(
            f"The genotypes are on {given.build}, and {store.path} is on {store.attrs['build']}. "
            "Give --genotypes of the same build."
        )
    with TemporaryDirectory(prefix="daskgwas-") as folder:
        everyone, copy, work = (
            np.arange(len(given.samples)),
            Path(folder, "copy"),
            Path(folder, "work"),
        )
        run_pipeline(partial(given.import_stages, everyone, copy, work), ClusterOptions(), work)
        reference = Reference(store, given.source(everyone, copy))
        if len(absent := leads[reference.find(leads) < 0]):
            strongest = counted(len(leads), "strongest variant")
            lacked = f"The genotypes lack {len(absent):,} of the {strongest}"
            named = examples(store.take_column("variant_id", absent))
            if len(absent) == len(leads):
                raise InputError(f"{lacked}: {named}. Give --genotypes of that region and build.")
            logger.warning(f"{lacked}, which are taken to be linked to no other: {named}.")
        yield reference
