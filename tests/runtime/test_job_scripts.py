import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from daskgwas import InputError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.clusters import queues, scripts
from daskgwas.runtime.clusters.cluster_file import read_cluster_file
from daskgwas.runtime.runner import ready_to_run
from tests.runtime.toy import ROOT

DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=4", "#SBATCH --mem=8G", "#SBATCH -t 02:00:00"],
    "pbs": ["#PBS -l select=1:ncpus=4:mem=7630MB", "#PBS -l walltime=02:00:00"],
    "sge": ["#$ -pe smp 4", "#$ -l h_vmem=2G", "#$ -l h_rt=02:00:00"],
    "lsf": ["#BSUB -n 4", "#BSUB -W 02:00"],
    "htcondor": ["MY.DaskWorkerCores = 4", "should_transfer_files = NO", "Queue"],
}
MINIMAL = "scheduler: slurm\njobs: 2\ncores: 2\nmemory: 1GB\n"
AWKWARD = 'it\'s a "dir" $(echo x) `echo y`; 100%'


def cluster_from(folder, text):
    (folder / "cluster.yaml").write_text(text)
    return read_cluster_file(str(folder / "cluster.yaml"))


@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_dry_run_prints_each_example(scheduler, capsys):
    options = ClusterOptions(cluster=ROOT / "deploy" / f"{scheduler}.yaml", dry_run=True)
    assert not ready_to_run(options)
    script = capsys.readouterr().out
    assert set(DIRECTIVES[scheduler]) <= set(script.splitlines())
    assert "--tls-key" in script and "--dashboard-address 127.0.0.1:0" in script


@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_the_settings_that_examples_comment_out_are_valid(scheduler, tmp_path):
    text = (ROOT / "deploy" / f"{scheduler}.yaml").read_text().replace("ib0", "lo")
    enabled = re.sub(r"^# (?=[a-z_]+:|  )", "", text, flags=re.MULTILINE)
    assert "--interface lo" in scripts.preview(cluster_from(tmp_path, enabled))


def condor_command(script):
    """Undo HTCondor's quoting, in which a quote is doubled."""
    line = re.search(r"^Arguments = \"-c '(.*)'\"$", script, re.MULTILINE)[1]
    assert "$(" not in line.replace("$(DOLLAR)", "")
    return line.replace("$(DOLLAR)", "$").replace('""', '"').replace("''", "'")


@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_awkward_paths_reach_the_worker_unchanged(scheduler, tmp_path, monkeypatch):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SCRATCH", "node scratch")
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\nprintf \'%s\\n\' "$PWD" "$@"\n')
    python.chmod(0o755)
    text = (ROOT / "deploy" / f"{scheduler}.yaml").read_text()
    text += f"python: {python}\nlocal_directory: {json.dumps('$SCRATCH/' + AWKWARD)}\n"
    cluster = cluster_from(folder, text)
    script = scripts.script_of(cluster, scripts.worker_job(cluster, "w.1", "tls://a:1", folder))
    shell = condor_command(script) if scheduler == "htcondor" else script
    words = subprocess.check_output(["sh", "-c", shell], cwd=tmp_path, text=True).splitlines()
    assert words[:4] == [str(folder), "-m", "distributed.cli.dask_worker", "tls://a:1"]
    assert words[words.index("--tls-key") + 1] == str(folder / "key.pem")
    assert words[words.index("--local-directory") + 1] == f"node scratch/{AWKWARD}"


def test_a_file_as_people_write_it_is_understood(tmp_path):
    text = "\ufeff" + MINIMAL.replace("slurm", "Slurm").replace("cores: 2", "cores: 16")
    text += "walltime: 12:00:00\naccount: 0123\njob-extra-directives: --qos=low\nqueue:\n"
    script = scripts.preview(cluster_from(tmp_path, text.replace("\n", "\r\n")))
    assert {"#SBATCH -t 12:00:00", "#SBATCH -A 0123", "#SBATCH --qos=low"} <= {*script.split("\n")}
    assert f"{shlex.quote(sys.executable)} -m" in script
    assert "--nthreads 4" in script and "--nworkers 4" in script


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold lines"),
        ("a: [", "not valid YAML"),
        (MINIMAL.replace("slurm", "slrum"), "Did you mean 'slurm'"),
        (MINIMAL.replace("jobs: 2\n", ""), "'jobs' is missing"),
        (MINIMAL.replace("jobs: 2", "jobs: 0"), "at least 1"),
        (MINIMAL.replace("1GB", "16"), "with its unit"),
        (MINIMAL.replace("slurm", "htcondor"), "'disk' is missing"),
        (MINIMAL + "waltime: 1", "Did you mean 'walltime'"),
        (MINIMAL + "partition: a", "Use 'queue'"),
        (MINIMAL + "queue: a; b", "cannot hold spaces"),
        (MINIMAL + "processes: 3", "more than 'cores'"),
        (MINIMAL + "protocol: tcp", "security: false"),
        (MINIMAL + "interface: absent0", "no network interface 'absent0'"),
        (MINIMAL + "scheduler_options: {dashboard_address: '0.0.0.0:1'}", "loopback only"),
        (MINIMAL + "scheduler_options: {hots: a}", "Did you mean 'host'"),
    ],
)
def test_a_faulty_file_is_refused_by_name(text, message, tmp_path):
    with pytest.raises(InputError, match=f"cluster.yaml: .*{message}"):
        cluster_from(tmp_path, text)


def test_a_machine_that_cannot_submit_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="needs qsub"):
        ready_to_run(ClusterOptions(cluster=ROOT / "deploy" / "pbs.yaml"))


def test_job_arrays_are_previewed_and_need_slurm(capsys):
    def preview(name):
        ready_to_run(
            ClusterOptions(cluster=Path(ROOT, "deploy", name), job_array=True, dry_run=True)
        )

    preview("slurm.yaml")
    assert "--dependency=afterany:PREVIOUS --array=0-9" in capsys.readouterr().out
    with pytest.raises(InputError, match="needs Slurm"):
        preview("lsf.yaml")


# Written to each system's listing format, not captured from a cluster.
LISTINGS = {
    "pbs": """
Job ID     Username Queue Jobname  SessID NDS TSK Memory Time  S Time
---------- -------- ----- -------- ------ --- --- ------ ----- - -----
11.server  ann      workq daskgwas  4242    1   4    8gb 02:00 R 00:01
12.server  ann      workq daskgwas    --    1   4    8gb 02:00 Q   --
13.server  ann      workq daskgwas  4243    1   4    8gb 02:00 C 00:01
""",
    "sge": """job-ID prior name user state submit/start at queue slots ja-task-ID
     11 0.55500 daskgwas ann r  01/02/2025 10:00:00 all.q@node1 4
     12 0.00000 daskgwas ann qw 01/02/2025 10:00:00             4
     13 0.55500 daskgwas ann dr 01/02/2025 10:00:00 all.q@node1 4
""",
    "lsf": "11 RUN daskgwas\n12 PEND daskgwas\n13 EXIT daskgwas\n",
    "htcondor": "11 2 daskgwas.1 undefined\n12 1 daskgwas.2 undefined\n13 4 daskgwas.3 undefined\n",
}


@pytest.mark.parametrize("scheduler", LISTINGS)
def test_queue_listings_are_read(scheduler, monkeypatch):
    monkeypatch.setattr(queues, "call", lambda command: LISTINGS[scheduler])
    jobs = queues.BATCH_SYSTEMS[scheduler].jobs(["11", "12", "13", "14"])
    assert [job.state for job in jobs.values()] == ["running", "queued", "ended"]


@pytest.mark.parametrize(
    "output",
    [
        "Account 7 has 100 hours left\nSubmitted batch job 42\n",
        "42.server.example\n",
        'Your job 42 ("daskgwas") has been submitted\n',
        "Job <42> is submitted to queue <normal>.\n",
        "Submitting job(s).\n1 job(s) submitted to cluster 42.\n",
    ],
)
def test_job_numbers_are_found(output):
    assert queues.job_number(output) == "42"
