"""A new null scheme, panel or test is one module, and the rest follows from it."""

import sys

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import daskgwas
from daskgwas.cli.scanning import scan as command
from daskgwas.methods import analytic, resampling
from daskgwas.methods.registry import all_methods
from daskgwas.nulls import schemes
from daskgwas.nulls.schemes.base import all_schemes
from tests.frozen.scans import study

PLAIN = {"refine": 0, "min_draws": 20_000, "max_draws": 20_000}

SIGN_FLIPS = """
import numpy as np
from daskgwas.models.residuals import normalise
from daskgwas.nulls.schemes.base import NullScheme

class SignFlips(NullScheme):
    name, summary, follows_variants = "sign-flips", "Flip each residual's sign", True

    def sampler(self, exchange, key):
        def draw(start, count):
            members = exchange.members[np.arange(start, start + count) % len(exchange.members)]
            signs = np.random.default_rng([key, start]).choice(np.float32([-1, 1]), members.shape)
            flipped = members * signs
            normalise(flipped, exchange.basis)
            return flipped
        return draw

SCHEMES = [SignFlips()]
"""

HALVES = """
from dataclasses import replace
from daskgwas.methods.resampling.base import ResamplingMethod, powers_of
from daskgwas.methods.resampling.transforms import WHITENED, Transform

PANELS = [
    Transform("front", lambda tile, scheme: tile.adjusted[:, :3], whole=True),
    Transform("back", lambda tile, scheme: tile.adjusted[:, 3:], whole=True),
    WHITENED,
]

def candidates(options):
    return [
        replace(c, label=f"{panel.name}:{c.label}", choices={**c.choices, "half": panel.name})
        for panel in PANELS
        for c in powers_of(panel, [1, 2])
    ]

METHODS = [ResamplingMethod(
    name="halves", paper="", summary="", model="pom", candidates=candidates
)]
"""

FIRST_TRAIT = """
import numpy as np
from scipy import stats
from daskgwas.methods.base import AnalyticMethod, Outcome
from daskgwas.models.design import residualise

def prepare(data):
    trait, df = residualise(data.traits[:, 0], data.basis), np.subtract(*data.basis.shape) - 1

    def test(block):
        r = block.residuals("linear").unit @ trait / np.linalg.norm(trait)
        t = r * np.sqrt(df / (1 - r**2))
        return Outcome(t, -np.log10(2 * stats.t.sf(abs(t), df)), np.full(len(t), "ok", object))
    return test

METHODS = [AnalyticMethod(name="first-trait", paper="", summary="One t test", prepare=prepare)]
"""


@pytest.fixture
def add_module(tmp_path, monkeypatch):
    added = []

    def add(package, source):
        (tmp_path / "toy.py").write_text(source)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        added.append(f"{package.__name__}.toy")
        all_methods.cache_clear()
        all_schemes.cache_clear()

    yield add
    del sys.modules[added[0]]
    all_methods.cache_clear()
    all_schemes.cache_clear()


def test_a_new_null_scheme(add_module):
    add_module(schemes, SIGN_FLIPS)
    flipped, permuted = (
        daskgwas.scan(**study(40), **PLAIN, null=null) for null in ("sign-flips", "permutation")
    )
    assert set(flipped["pom_aspu_null"].values) == {"sign-flips"}
    np.testing.assert_allclose(flipped["pom_aspu_p"], permuted["pom_aspu_p"], atol=0.08)
    assert "Flip each residual's sign" in CliRunner().invoke(command, ["--help"]).output


def test_new_panels_with_several_powers(add_module):
    add_module(resampling, HALVES)
    result = daskgwas.scan(**study(4), test="halves", refine=0)
    assert result["halves_candidates"].values.tolist() == [
        f"{panel}:{power}" for panel in ("front", "back", "whitened") for power in (1, 2)
    ]
    depths = result["halves_candidates_neglog10p"][0].to_series()
    assert (
        depths.idxmax() == f"{result['halves_half'][0].item()}:{result['halves_gamma'][0].item()}"
    )
    # The effect is on the first three traits.
    assert depths["front:1"] > 3 > depths["back:1"]
    assert result["halves_null"].values[0] == "pooled-tail"


def test_a_new_test(add_module):
    add_module(analytic, FIRST_TRAIT)
    inputs = study(4)
    genotypes, traits = inputs["genotypes"].fillna(0), inputs["traits"]
    result = daskgwas.scan(genotypes, traits, test="first-trait")
    expected = [stats.pearsonr(genotypes[name], traits["edge0"]).pvalue for name in genotypes]
    np.testing.assert_allclose(result["first_trait_p"], expected, rtol=1e-3)
    assert "One t test" in CliRunner().invoke(command, ["--help"]).output
