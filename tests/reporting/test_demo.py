import pandas as pd
from click.testing import CliRunner

from daskgwas.cli.main import main


def test_the_demo_ends_with_plots_and_a_report_that_names_its_network(tmp_path, small_demo):
    done = CliRunner().invoke(main, ["demo", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert str(tmp_path / "report.html") in done.stdout
    for name in ("manhattan.png", "qq.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    assert "strongest within default" in (tmp_path / "report.html").read_text(encoding="utf-8")
    loci = pd.read_csv(tmp_path / "report_files" / "loci.tsv", sep="\t")
    assert loci.loc[0, "nearest_gene"].startswith("GENE")

    again = CliRunner().invoke(main, ["demo", "--out", str(tmp_path)])
    assert again.exit_code == 2 and "--force" in again.stderr
