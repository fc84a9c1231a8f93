"""Turn groups of options into command-line flags."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import click

from daskgwas.errors import InputError, examples
from daskgwas.options.base import REPEATABLE, Lists, Option, OptionGroup, flag_name

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

group_flag = click.option(
    "--group", metavar="NAME", help="Use the outcome of this group of the scan's --trait-groups."
)
force_flag = click.option("--force", is_flag=True, help="Overwrite the output if it exists.")


class _GroupedOption(click.Option):
    heading = "Options"


class GroupedCommand(click.Command):
    """A command whose help lists each group of options under its own heading.

    No value is dropped: an option that takes one refuses a second, where click keeps the last.
    """

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        for flag in self.params:
            if isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag):
                flag.multiple, flag.callback = True, _only_value
                if isinstance(flag.default, str | int | float):
                    flag.default = (flag.default,)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            # In newer versions of click, arguments have a help record too.
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def command(function: Callable[..., None]) -> click.Command:
    return click.command(cls=GroupedCommand)(function)


def output_flags(metavar: str, what: str) -> Callable[[Decorated], Decorated]:
    out_flag = click.option("--out", required=True, metavar=metavar, help=f"The {what} to write.")
    return lambda function: out_flag(force_flag(function))


def flags(
    *groups: type[OptionGroup],
    leave_out: Collection[str] = (),
    helps: Mapping[str, str] | None = None,
) -> Callable[[Decorated], Decorated]:
    """Give a command a flag for each option. The groups check the values themselves.

    `helps` has the texts that this command puts in place of some options' own.
    """

    def decorate(function: Decorated) -> Decorated:
        for group in reversed(groups):
            kind = type("Flag", (_GroupedOption,), {"heading": group.__doc__})
            for entry in reversed(fields(group)):
                if entry.name not in leave_out:
                    settings = _settings(entry.metadata["option"], entry.default)
                    settings["help"] = (helps or {}).get(entry.name, settings["help"])
                    function = click.option(flag_name(entry.name), cls=kind, **settings)(function)
        return function

    return decorate


def _only_value(context: click.Context, flag: click.Parameter, values: tuple[Any, ...]) -> Any:
    if len(set(values)) > 1:
        raise InputError(f"{flag.opts[0]} takes one value, and was given {examples(values)}.")
    return values[0] if values else None


def _settings(spec: Option, default: Any) -> dict[str, Any]:
    if spec.kind == "flag":
        return {"is_flag": True, "help": spec.help}
    shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
    return {
        "multiple": spec.kind in REPEATABLE,
        "callback": (lambda _, __, files: Lists(files)) if spec.kind == "lists" else None,
        "metavar": spec.metavar or "|".join(spec.choices) or "X",
        "help": spec.help if shown in (None, "") else f"{spec.help} Default: {shown}.",
    }
