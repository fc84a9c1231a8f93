import errno
import shutil
import subprocess
import sys

import pytest

import daskgwas
from daskgwas import InputError, RunError
from daskgwas.stores.result import ResultStore
from tests.runtime.study import N_CHUNKS
from tests.runtime.toy import ROOT


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_killed_scan_resumes_to_the_same_p_values_on_one_worker(scan, owned):
    scan.allow(3)
    driver = owned(scan.spawn(workers=2))
    scan.wait_for_scores(3)
    with pytest.raises(InputError, match="being written by"):
        scan.run(force=True)
    driver.kill()
    driver.wait()
    assert "score" in (status := str(daskgwas.status(scan.out))) and f"3 of {N_CHUNKS}" in status

    scan.allow()
    assert owned(scan.spawn(workers=1)).wait() == 0, scan.stderr()
    scan.assert_matches_the_local_scan()
    scan.assert_each_chunk_was_scored_once()


def test_a_scan_survives_a_full_disk_and_damaged_chunks(scan, monkeypatch, messages):
    write_rows = ResultStore.write_rows

    def fill_up(result, start, columns):
        if "pom_aspu_neglog10p" in columns and start >= 5 * 1024:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_rows(result, start, columns)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left"):
        patch.setattr(ResultStore, "write_rows", fill_up)
        scan.run(workers=1)
    flip_a_bit(scan.out / "pom_aspu_neglog10p" / "c.1")
    (scan.out / "variant_id" / "c.6").unlink()
    scan.run()
    assert "damaged and will be redone: 1, 6" in messages.text
    scan.assert_matches_the_local_scan()


def test_damage_to_a_finished_result_is_reported(scan, local_scan):
    shutil.copytree(local_scan.out, scan.out)
    flip_a_bit(scan.out / "position" / "c.2")
    with pytest.raises(InputError, match=r"chunks 2 .*--force"):
        scan.run()


def test_a_dry_run_or_a_faulty_cluster_file_removes_nothing(scan, local_scan, capsys):
    shutil.copytree(local_scan.out, scan.out)
    assert scan.run(cluster=ROOT / "deploy" / "slurm.yaml", dry_run=True, force=True) is None
    assert "#SBATCH" in capsys.readouterr().out
    with pytest.raises(InputError, match="Cluster file"):
        scan.run(cluster="absent.yaml", force=True)
    scan.assert_matches_the_local_scan()


def test_a_small_scan_does_not_import_distributed_however_many_workers(scan):
    inputs = {name: str(path) for name, path in scan.inputs.items()}
    program = (
        "import sys; from pathlib import Path; from daskgwas.api.scan import run_scan\n"
        f"run_scan(Path({str(scan.out)!r}), None, False, **{inputs}, test='manova', workers=16)\n"
        "assert 'distributed' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)
