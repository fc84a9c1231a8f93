"""What must travel with a result's p-values, in words that name no person."""

import re

from daskgwas.stores.result import ResultStore


def caveats(store: ResultStore) -> list[str]:
    """Return the warnings that every export repeats, and keeps where its format has room."""
    texts = [_without_names(f.text) for f in store.findings if f.topic == "relatives" and f.warning]
    if store.attrs["options"].get("shuffle"):
        texts.append("This is a control run with shuffled genotypes.")
    return texts


def _without_names(text: str) -> str:
    return re.sub(r" Closest, with their kinship: .*\)\.", "", text)
