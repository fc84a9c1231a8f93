from dataclasses import replace

import click
import pytest
from click.testing import CliRunner

from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.options.cohort import CohortOptions
from daskgwas.options.methods import MethodOptions


@pytest.mark.parametrize("command", ["import-genotypes", "export", "loci"])
def test_the_help_lists_no_argument_among_the_options(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert text.partition("\nOptions:\n")[2].lstrip().startswith("-")


def test_a_long_seed_keeps_its_digits():
    seed = 2**60 + 1
    assert MethodOptions(seed=str(seed)).seed == MethodOptions(seed=seed).seed == seed
    assert MethodOptions(max_draws="1e6").max_draws == 1_000_000


def all_commands(group=main, path=()):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from all_commands(command, (*path, name))
        else:
            yield (*path, name), command


def test_no_option_of_any_command_drops_a_value(monkeypatch):
    for path, command in all_commands():
        for parameter in command.params:
            monkeypatch.setattr(parameter, "required", False)
        for flag in command.params:
            if isinstance(flag, click.Option) and not flag.is_flag:
                try:
                    context = command.make_context("", [flag.opts[0], "1", flag.opts[0], "2"])
                    assert len(context.params[flag.name]) == 2, (path, flag.name)
                except InputError as error:
                    assert f"{flag.opts[0]} takes one value, and was given 1, 2" in str(error)


def test_the_same_value_twice_and_defaults_pass():
    demo = main.get_command(None, "demo")
    assert demo.make_context("", []).params["out"] == "daskgwas-demo"
    assert demo.make_context("", ["--out", "a", "--out", "a"]).params["out"] == "a"


def test_a_sequence_is_one_list_of_names_or_several_files(tmp_path):
    first, second = tmp_path / "a.txt", tmp_path / "b.txt"
    first.touch()
    for one in (["P1", "P2"], [("F", "P1"), ("F", "P2")], [], str(second)):
        assert CohortOptions(remove=one).remove == (one,)
    for several in ([first, second], [str(first), str(second)]):
        assert replace(CohortOptions(remove=several)).remove == (str(first), str(second))
    assert CohortOptions(remove=first).describe()["remove"] == str(first)
