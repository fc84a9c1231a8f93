import pytest
from click.testing import CliRunner

from daskgwas.cli.main import main
from daskgwas.options.methods import MethodOptions


@pytest.mark.parametrize("command", ["import-genotypes", "export", "loci"])
def test_the_help_lists_no_argument_among_the_options(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert text.partition("\nOptions:\n")[2].lstrip().startswith("-")


def test_a_long_seed_keeps_its_digits():
    seed = 2**60 + 1
    assert MethodOptions(seed=str(seed)).seed == MethodOptions(seed=seed).seed == seed
    assert MethodOptions(max_draws="1e6").max_draws == 1_000_000
