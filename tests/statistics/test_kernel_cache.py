import os
import shutil
import subprocess
import sys

from tests.shared_files import ROOT

KERNEL = "from daskgwas.statistics.compiled import kernel\n"
MODULES = {
    "constants": "STEP = 1\n",
    "inner": f"{KERNEL}from toy.constants import STEP\n@kernel\ndef step(x): return x + STEP\n",
    "outer": f"{KERNEL}from toy import inner\n@kernel\ndef twice(x): return 2 * inner.step(x)\n",
}
SCRIPT = "from toy.outer import twice; print(twice(1), len(twice.stats.cache_hits))"


def test_kernels_are_reused_until_their_source_changes_or_their_files_are_damaged(tmp_path):
    def run(checkout):
        """Return the result, and whether it came from the cache."""
        settings = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": f"{checkout}:{ROOT}"}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return tuple(map(int, subprocess.check_output(command, env=os.environ | settings).split()))

    (package := tmp_path / "first" / "toy").mkdir(parents=True)
    for name, source in MODULES.items():
        (package / f"{name}.py").write_text(source)
    cache = tmp_path / "daskgwas-kernels"
    assert run(package.parent) == (4, False)
    old_keys = list(cache.iterdir())
    assert run(shutil.copytree(package.parent, tmp_path / "second")) == (4, True)

    (package / "constants.py").write_text("STEP = 2\n")
    (cache / "notes").mkdir()
    for folder in (*old_keys, cache / "notes"):
        os.utime(folder, (0, 0))
    assert run(package.parent) == (6, False)
    assert (cache / "notes").exists()
    assert not any(folder.exists() for folder in old_keys)

    emptied, changed = sorted(cache.glob("*/*"))
    emptied.write_bytes(b"")
    changed.write_bytes(changed.read_bytes()[:500] + b"\xff" * 99 + changed.read_bytes()[599:])
    assert run(package.parent) == (6, False)
    assert run(package.parent) == (6, True)
