from functools import partial

import pytest

import daskgwas
from daskgwas.simulation.example import write_example


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """A small connectome study with a planted locus. Tests must not change its files."""
    return write_example(tmp_path_factory.mktemp("example"), 120, 3000, 18, effect=0.6)


@pytest.fixture(scope="session")
def example_result(example, tmp_path_factory):
    """The path of its default scan. Tests must not change it."""
    out = tmp_path_factory.mktemp("example-result") / "result.zarr"
    daskgwas.scan(**example.inputs, out=out)
    return out


@pytest.fixture
def small_demo(monkeypatch):
    """Have `demo` simulate a smaller study."""
    smaller = partial(write_example, n_samples=100, n_variants=300, n_regions=18, effect=0.45)
    monkeypatch.setattr("daskgwas.api.demo.write_example", smaller)
