"""The `daskgwas` command: finds the subcommands, and turns errors into exit statuses."""

import logging
import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Any

import click

import daskgwas
from daskgwas.cli import commands
from daskgwas.errors import InputError, RunError


class _Commands(click.Group):
    """Each module of `commands` is one subcommand, defined as `command`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command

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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(daskgwas.__version__, prog_name="daskgwas")
def main() -> None:
    """Genome-wide association scans of many traits at once. Start with: daskgwas demo"""
    if not sys.warnoptions:
        # What concerns a user is one of our own messages. PYTHONWARNINGS shows the libraries'.
        click.get_current_context().with_resource(warnings.catch_warnings(action="ignore"))
    logger = logging.getLogger("daskgwas")
    logger.handlers = [_Messages()]
    logger.setLevel(logging.INFO)
