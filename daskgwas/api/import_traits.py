"""Import tables of traits as a trait store."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cohort import TableOptions
from daskgwas.runtime.lock import hold_lock
from daskgwas.stores import layout
from daskgwas.stores.cifti_template import write_template
from daskgwas.stores.clearing import check_replaceable, clear_output
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.traits.cifti_maps import find_template
from daskgwas.study.traits.trait_import import join_tables
from daskgwas.study.wording import counted, people

logger = logging.getLogger(__name__)


def import_traits(
    tables: Any, *, out: str | os.PathLike[str], force: bool = False, **options: Any
) -> Path:
    """Join tables by ID into a trait store, which later scans read faster and in tiles.

    Every visit and run is kept: choose among them when scanning, with `session`.

    Parameters
    ----------
    tables
        A path, a DataFrame or an xarray object with a row for each person, or a list of them.
    out
        The store to write.
    force
        Replace a trait store at `out`, once the tables have been read without a fault.
    **options
        The flags of ``daskgwas import-traits``, with underscores.

    Returns
    -------
    Path
        The store, to be passed to `scan` as `traits`.

    Examples
    --------
    >>> table = pd.DataFrame({"IID": ["a", "b"], "hdl": [1.2, 1.5]})
    >>> print(daskgwas.import_traits(table, out="traits.zarr"))
    traits.zarr
    """
    chosen = TableOptions.take(options)
    refuse_unknown(options, [TableOptions])
    items = list(tables) if isinstance(tables, list | tuple) else [tables]
    if not items:
        raise InputError("Give the tables to import.")
    store, findings = Path(out), Findings()
    inputs = [items, *vars(chosen).values()]
    with hold_lock(store.resolve()):
        replaces = layout.store_kind(store) == "traits" and (force or _was_interrupted(store))
        check_replaceable(store, "traits", replaces, inputs)
        joined = join_tables(items, chosen, findings)
        clear_output(store, "traits", force=True)
        provenance = {"command": "import-traits", "options": chosen.describe()}
        write_trait_store(
            store, joined.values, joined.observations, joined.traits, provenance=provenance
        )
        write_template(store, find_template(items))
    for finding in findings:
        finding.log()
    persons = joined.observations["person"]
    logger.info(
        f"Wrote {out}: {counted(len(joined.traits), 'trait')} for "
        f"{counted(len(persons), 'observation')} of {people(persons.nunique())}, with "
        f"{counted(int(np.isnan(joined.values).sum()), 'missing value')}."
    )
    return store


def _was_interrupted(store: Path) -> bool:
    attributes = layout.store_attributes(store)
    command = attributes.get("provenance", {}).get("command")
    return not attributes["complete"] and command == "import-traits"
