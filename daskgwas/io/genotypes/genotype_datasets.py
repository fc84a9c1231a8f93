"""Genotypes in xarray: a labelled DataArray, or a genotype store that was opened as a Dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.io.genotypes.chromosomes import HUMAN, ChromosomeSet
from daskgwas.io.genotypes.genotype_arrays import ID_COLUMNS, open_table
from daskgwas.io.genotypes.genotype_file import VARIANT_COLUMNS, GenotypeFile, sample_table
from daskgwas.io.tables.column_names import person_rank


def open_xarray(data: Any) -> GenotypeFile:
    """Take people and variants from the labels along each dimension, in either order."""
    array = _counts(data)
    people = _sample_dimension(array)
    array = array.transpose(people, ...)
    who, what = (_labels(array, dimension) for dimension in array.dims)
    numbers = np.arange(array.shape[0])
    iid = next((who[name] for name in (*ID_COLUMNS, people.lower()) if name in who), numbers)
    levels = {"variant_id": what.get(array.dims[1].lower(), np.arange(array.shape[1]))}
    levels |= {name: what[name] for name in VARIANT_COLUMNS if name in what}
    columns = pd.MultiIndex.from_frame(pd.DataFrame(levels))
    layers = {
        name: array[name].transpose(*array.dims).to_numpy()
        for name in ("heterozygote", "haploid")
        if name in array.coords
    }
    file = open_table(
        pd.DataFrame(array.to_numpy(), columns=columns, copy=False),
        sample_table(iid, who.get("fid"), who.get("sex")),
        **layers,
    )
    if data.attrs.get("daskgwas_kind") != "genotypes":
        return file
    chromosomes = ChromosomeSet(data.attrs.get("chr_set", HUMAN))
    return replace(file, build=data.attrs.get("build"), chromosomes=chromosomes)


def _counts(data: Any) -> Any:
    """Return the allele counts, with all that describes them as coordinates."""
    if hasattr(data, "data_vars"):
        tables = [name for name in data.data_vars if data[name].ndim == 2]
        found = [name for name in ("calls", "dosages") if name in tables] or tables
        if len(found) != 1:
            raise InputError(
                f"The Dataset of genotypes has the variables {examples(data.data_vars, 8)}. "
                "Give the one that holds allele counts, or call it 'calls' or 'dosages'."
            )
        data = data.set_coords([name for name in data.data_vars if name != found[0]])[found[0]]
    if data.ndim == 1:
        data = data.expand_dims("variant", axis=1)
    if data.ndim != 2:
        raise InputError(
            f"The genotypes have the dimensions {examples(data.dims)}. Give allele counts from 0 "
            "to 2 by sample and variant."
        )
    return data


def _labels(array: Any, dimension: str) -> dict[str, Any]:
    along = {name: labels for name, labels in array.coords.items() if labels.dims == (dimension,)}
    return {str(name).lower(): labels.to_numpy() for name, labels in along.items()}


def _sample_dimension(array: Any) -> str:
    def evidence(dimension: str) -> int:
        names = [dimension.lower().rstrip("s"), *_labels(array, dimension)]
        of_people = any(name != "id" and person_rank(name) is not None for name in names)
        return of_people - any(name in ("variant", "snp", *VARIANT_COLUMNS) for name in names)

    return max(array.dims, key=evidence)
