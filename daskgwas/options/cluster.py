"""Options that say where the work runs. None of them changes a result."""

from dataclasses import dataclass

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, flag_name, option


@dataclass(frozen=True)
class ClusterOptions(OptionGroup):
    """Where the work runs"""

    workers: int | None = option(
        None, "int", "Local workers. Default: all the cores that may be used.", "N", low=1
    )
    cluster: str | None = option(None, "text", "Submit workers as this YAML file says.", "FILE")
    scheduler: str | None = option(None, "text", "Use a running Dask scheduler.", "ADDRESS")
    job_array: bool = option(False, "flag", "With --cluster: submit job arrays, not workers.")
    dry_run: bool = option(False, "flag", "With --cluster: print the job scripts and stop.")
    chunk_size: int | None = option(None, "int", "Variants for each task.", "N", low=1)
    trait_memory: float = option(
        512, "float", "Megabytes of adjusted traits that a worker may hold.", "MB", low=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.allow_one_of("workers", "cluster", "scheduler")
        for name in ("job_array", "dry_run"):
            if getattr(self, name) and self.cluster is None:
                raise InputError(f"{flag_name(name)} needs --cluster FILE.")
