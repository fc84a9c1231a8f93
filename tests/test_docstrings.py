import doctest
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import daskgwas
from tests.shared_files import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "daskgwas").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
pytestmark = pytest.mark.xdist_group("docstrings")


@pytest.fixture(scope="module")
def verb_names(example, tmp_path_factory):
    """What the package's docstring says that the verbs' examples may use."""
    result = tmp_path_factory.mktemp("docstrings") / "result.zarr"
    scan = daskgwas.scan(**example.inputs, out=result, test="minp", workers=1)
    lead = scan["variant_id"].values[np.nanargmax(scan["minp_neglog10p"])]
    names = {"study": example.inputs, "result": result, "lead": lead}
    return names | {"daskgwas": daskgwas, "np": np, "pd": pd}


@pytest.mark.parametrize("module", MODULES)
def test_examples_run(module, request, tmp_path, monkeypatch, small_demo):
    names = request.getfixturevalue("verb_names") if ".api." in module else {}
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module), extraglobs=names, verbose=False)
    assert attempted and not failed
