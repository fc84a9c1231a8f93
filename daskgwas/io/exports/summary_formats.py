"""Summary statistics as GWAS-SSF, FUMA and LocusZoom want them.

Each layout takes a table with a result's variant columns, `p` and `neglog10p`, and for a single
trait also `beta` and `standard_error`.
"""

import datetime
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.exports.output import text_output
from daskgwas.io.exports.tsv import p_text

CHROMOSOME_NUMBERS = {str(number): number for number in range(1, 23)} | {"X": 23, "Y": 24, "MT": 25}
# FUMA reads p as a float, and skips a p of 0.
FUMA_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class SummaryFormat:
    """A format. `rules` name the rows that it cannot hold, and find them."""

    title: str
    columns: Callable[[pd.DataFrame], pd.DataFrame]
    rules: dict[str, Callable[[pd.DataFrame], pd.Series]]
    missing: str = "NA"


def _gwas_ssf(rows: pd.DataFrame) -> pd.DataFrame:
    ids = rows["variant_id"].astype(object)
    columns = {
        "chromosome": rows["chromosome"].map(CHROMOSOME_NUMBERS),
        "base_pair_location": rows["position"],
        "effect_allele": rows["effect_allele"].str.upper(),
        "other_allele": rows["other_allele"].str.upper(),
        "beta": rows.get("beta", np.nan),
        "standard_error": rows.get("standard_error", np.nan),
        "effect_allele_frequency": rows["effect_allele_frequency"],
        "p_value": rows["neglog10p"].map(p_text),
        "rsid": ids.where(ids.str.fullmatch(r"rs\d+", na=False)),
        "n": rows["n"],
    }
    return pd.DataFrame(columns)


def _fuma(rows: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "CHR": rows["chromosome"].map(CHROMOSOME_NUMBERS),
        "BP": rows["position"],
        "SNP": _fuma_names(rows),
        "A1": rows["effect_allele"],
        "A2": rows["other_allele"],
        "N": rows["n"],
        "P": rows["p"].clip(lower=FUMA_SMALLEST_P),
    }
    if "beta" in rows:
        columns |= {"BETA": rows["beta"], "SE": rows["standard_error"]}
    return pd.DataFrame(columns)


def _fuma_names(rows: pd.DataFrame) -> pd.Series:
    """FUMA fails on a bare CHR:POSITION. Its own names add the alleles, in alphabetical order."""
    names = rows["variant_id"].astype(object)
    bare = names.str.fullmatch(r"\w+:\d+", na=False).astype(bool)
    places = rows.loc[bare, ["chromosome", "position", "effect_allele", "other_allele"]]
    names[bare] = [
        ":".join([str(CHROMOSOME_NUMBERS[chromosome]), str(position), *sorted(map(str, alleles))])
        for chromosome, position, *alleles in places.itertuples(index=False)
    ]
    return names


def _fuma_grch38(rows: pd.DataFrame) -> pd.DataFrame:
    names = {"CHR": "chromosome", "BP": "base_pair_location", "P": "p_value"}
    return _fuma(rows)[list(names)].rename(columns=names)


def _locuszoom(rows: pd.DataFrame) -> pd.DataFrame:
    names = {
        "chromosome": "chrom",
        "position": "pos",
        "other_allele": "ref",
        "effect_allele": "alt",
        "neglog10p": "neg_log_pvalue",
    }
    if "beta" in rows:
        names |= {"beta": "beta", "standard_error": "stderr_beta"}
        names["effect_allele_frequency"] = "alt_allele_freq"
    return rows[list(names)].rename(columns=names)


def _not_nucleotides(rows: pd.DataFrame) -> pd.Series:
    alleles = rows["effect_allele"].astype(object) + "/" + rows["other_allele"].astype(object)
    return ~alleles.str.fullmatch("[ACGTacgt]+/[ACGTacgt]+", na=False).astype(bool)


_PLACED = {"no known position": lambda rows: (rows["position"] < 1) | (rows["chromosome"] == "0")}
_NUMBERED = {
    "a chromosome other than 1 to 22, X, Y or MT": (
        lambda rows: ~rows["chromosome"].isin(CHROMOSOME_NUMBERS)
    )
}
LAYOUTS = {
    "gwas-ssf": SummaryFormat(
        "GWAS-SSF",
        _gwas_ssf,
        _PLACED | _NUMBERED | {"an allele that is not made of A, C, G and T": _not_nucleotides},
        missing="#NA",
    ),
    "fuma": SummaryFormat(
        "FUMA",
        _fuma,
        _PLACED | _NUMBERED | {"chromosome Y or MT": lambda r: r["chromosome"].isin(["Y", "MT"])},
    ),
    "locuszoom": SummaryFormat("LocusZoom", _locuszoom, _PLACED | _NUMBERED),
}


def layout_for(format: str, build: str | None) -> SummaryFormat:
    """FUMA takes its usual columns as GRCh37, unchecked, and has others for GRCh38."""
    if format != "fuma" or build in (None, "GRCh37"):
        return LAYOUTS[format]
    if build != "GRCh38":
        raise InputError(
            f"FUMA takes GRCh37 or GRCh38, and these positions are {build}. Lift the genotypes "
            "over, or export as tsv."
        )
    return replace(LAYOUTS[format], columns=_fuma_grch38)


def metadata_path(file: str) -> Path:
    return Path(f"{file}-meta.yaml")


def write_ssf_metadata(file: str, fields: dict[str, Any]) -> None:
    """Write the YAML file that goes beside a finished GWAS-SSF table."""
    import yaml

    with open(file, "rb") as table:
        checksum = hashlib.file_digest(table, lambda: hashlib.md5(usedforsecurity=False))
    own = {
        "date_metadata_last_modified": datetime.date.today(),
        "data_file_name": Path(file).name,
        "data_file_md5sum": checksum.hexdigest(),
        "file_type": "GWAS-SSF v1.0",
        "coordinate_system": "1-based",
        "is_harmonised": False,
        "is_sorted": True,
    }
    with text_output(metadata_path(file)) as text:
        yaml.safe_dump(own | fields, text, sort_keys=False, allow_unicode=True)
