"""Small seeded scans that cover every test and null. `python -m tests.frozen.scans` freezes them.

Freeze again only for a change that is meant to alter the draws, and say so in its commit. Name
scans on the command line to freeze those alone.
"""

import platform
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info

import daskgwas

FOLDER = Path(__file__).parent

ANALYTIC = (
    "acl-wald,average,fisher,gee-score,gee-uminp,gee-wald,manova,minp,mlm-score,pom-lrt,pom-score,"
    "pom-wald,ssu,tates,usat"
)
RESAMPLING = "pom-aspu,pom-daspu,pom-aspu-sco,gee-aspu,gee-aspuw,gee-aspu-sco,mdmr"
OF_SETS = "sum,sum-lrt,ssu,ssuw,ssb,ssbw,emp,score,lrt,hotelling,uminp,wst,goeman,pom-aspu,gee-aspu"
_SMALL = {"thresholds": "0,0.2", "gammas": "1,2,5,inf"}
_PLAIN = _SMALL | {"test": RESAMPLING, "refine": 0, "max_draws": 2000}
_SETS = {"sets": {f"set{n}": [f"v{4 * n + k}" for k in range(4)] for n in range(3)}}

# The number of variants, and the options.
SCANS = {
    "analytic": (40, {"test": ANALYTIC}),
    "pooled": (40, _PLAIN | {"working_correlation": "exchangeable"}),
    "pooled-tails": (12, _SMALL | {"test": "pom-aspu,pom-daspu", "refine": 1}),
    "gaussian": (12, _SMALL | {"test": "gee-aspu-sco", "null": "gaussian"}),
    "own": (4, _SMALL | {"test": "pom-aspu", "no_pooling": True}),
    "within": (4, _PLAIN | {"permute_within": "sex"}),
    "paper-permutation": (4, _PLAIN | {"null": "paper-permutation"}),
    "paper-simulation": (4, _PLAIN | {"null": "paper-simulation"}),
    "sets": (12, _SETS | {"test": OF_SETS, "max_draws": 2000, "refine": 0}),
    "set-tails": (12, _SETS | {"gammas": "1,2", "max_draws": 2000, "refine": 1}),
    "sets-gaussian": (12, _SETS | {"null": "gaussian", "max_draws": 2000}),
    "sets-paper": (12, _SETS | {"null": "paper-permutation", "max_draws": 2000, "refine": 0}),
}


def study(n_variants):
    """Return 90 people's calls, six correlations and covariates. Variant 0 has an effect."""
    rng, people = np.random.default_rng(13), [f"p{number}" for number in range(90)]
    calls = rng.binomial(2, rng.uniform(0.15, 0.5, 40), (90, 40)).astype(float)
    age, sex = rng.normal(size=90), rng.integers(2, size=90)
    z = 0.2 * rng.normal(size=(90, 6)) + 0.1 * (rng.normal(size=90) + age)[:, None]
    z[:, :3] += 0.17 * calls[:, :1]
    calls[rng.random(calls.shape) < 0.01] = np.nan
    return {
        "genotypes": pd.DataFrame(calls, people).add_prefix("v").iloc[:, :n_variants],
        "traits": pd.DataFrame(np.tanh(z), people).add_prefix("edge"),
        "covariates": pd.DataFrame({"age": age, "sex": sex}, people),
    }


def run(name):
    """Return a scan's columns."""
    n_variants, options = SCANS[name]
    verb = daskgwas.scan_sets if "sets" in options else daskgwas.scan
    result = verb(**study(n_variants), **options)
    columns = {name: column.values for name, column in result.variables.items()}
    return {
        name: v if v.dtype.kind in "biuf" else np.array(v.tolist()) for name, v in columns.items()
    }


def processor():
    """Name what decides rounding, and so which moves the chains accept."""
    from llvmlite.binding import get_host_cpu_name

    blas = sorted(
        {f"{e['version']} {e['architecture']}" for e in threadpool_info() if "architecture" in e}
    )
    return " ".join([platform.machine(), get_host_cpu_name(), np.__version__, *blas])


if __name__ == "__main__":
    for scan in sys.argv[1:] or SCANS:
        np.savez_compressed(FOLDER / f"{scan}.npz", processor=processor(), **run(scan))
