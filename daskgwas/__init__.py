"""Genome-wide association scans of many traits at once.

The names in `__all__` are the public API. Every subpackage is private.

In the verbs' examples, `study` maps "genotypes", "traits" and "covariates" to the files of a small
connectome study, `result` is the path of its scan, and `lead` is the ID of its strongest variant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError, RunError

if TYPE_CHECKING:
    from daskgwas.api.check import check
    from daskgwas.api.demo import demo
    from daskgwas.api.effects import effects
    from daskgwas.api.explain import explain
    from daskgwas.api.export import export
    from daskgwas.api.import_connectomes import import_connectomes
    from daskgwas.api.import_genotypes import import_genotypes
    from daskgwas.api.import_traits import import_traits
    from daskgwas.api.loci import loci
    from daskgwas.api.meta import meta
    from daskgwas.api.open_result import open_result
    from daskgwas.api.plot import plot
    from daskgwas.api.replicate import replicate
    from daskgwas.api.report import report
    from daskgwas.api.scan import scan
    from daskgwas.api.scan_sets import scan_sets
    from daskgwas.api.simulate import simulate
    from daskgwas.api.status import status

__version__ = "0.5.0"

__all__ = [
    "InputError",
    "RunError",
    "check",
    "demo",
    "effects",
    "explain",
    "export",
    "import_connectomes",
    "import_genotypes",
    "import_traits",
    "loci",
    "meta",
    "open_result",
    "plot",
    "replicate",
    "report",
    "scan",
    "scan_sets",
    "simulate",
    "status",
]


def __getattr__(name: str) -> Any:
    # Each verb loads on first use, so that `import daskgwas` and `--help` are instant.
    if name not in __all__:
        raise AttributeError(f"module 'daskgwas' has no attribute {name!r}")
    return getattr(import_module(f"daskgwas.api.{name}"), name)


def __dir__() -> list[str]:
    return __all__
