"""The `daskgwas` command: gathers the subcommands, and turns errors into exit statuses."""

import atexit
import gc
import logging
import os
import sys
import warnings
from typing import Any

import click

import daskgwas
from daskgwas.cli import importing, results, scanning, simulating
from daskgwas.errors import InputError, RunError
from daskgwas.runtime.allocator import reuse_freed_memory

_COMMANDS = [
    importing.import_genotypes,
    importing.import_connectomes,
    importing.import_traits,
    scanning.demo,
    scanning.check,
    scanning.scan,
    scanning.scan_sets,
    scanning.meta,
    scanning.status,
    results.export,
    results.loci,
    results.explain,
    results.report,
    results.replicate,
    simulating.simulate,
]


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            # The reader, such as `head`, has all that it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(1)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        print(label + record.getMessage(), file=sys.stderr)


@click.group(
    cls=_Commands, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(daskgwas.__version__, prog_name="daskgwas")
def main() -> None:
    """Genome-wide association scans of many traits at once. Start with: daskgwas demo"""
    if not sys.warnoptions:
        # What concerns a user is one of our own messages. PYTHONWARNINGS shows the libraries'.
        click.get_current_context().with_resource(warnings.catch_warnings(action="ignore"))
    # At the usual 700, collecting takes a fifth of the start, and frees nothing.
    gc.set_threshold(50_000)
    # Nor need the interpreter look through all that it has imported, as it ends.
    atexit.register(gc.freeze)
    reuse_freed_memory()
    logger = logging.getLogger("daskgwas")
    logger.handlers = [_Messages()]
    logger.setLevel(logging.INFO)
