import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

from closedloop.cli.main import main
from tests.rigs.data import ROOT
from tests.rigs.live import process, until
from tests.rigs.signals import slow_waves, write_edf

CONFIG = "--config", str(ROOT / "examples" / "plugins.toml")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for i in range(4):
        write_edf(folder / f"p{i}.edf", slow_waves(180, hz=0.8 + i / 10, seed=i))
        (folder / f"p{i}.txt").write_text("W\nN3\n" * 3)
    return folder


def results(folder):
    wanted = ("events.tsv", "stages.tsv")
    paths = [
        p
        for p in folder.rglob("*")
        if p.name in wanted or p.match("p?.*.*") or p.suffix == ".parquet"
    ]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def local(cohort, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    for command in ("simulate", "score", "prepare"):
        assert (
            main([command, str(cohort), "--out", str(out / command), "--jobs", "1", *CONFIG]) == 0
        )
    return out


def test_an_interrupted_run_on_all_cores_resumes(cohort, local, tmp_path, capsys):
    command = ["simulate", str(cohort), "--out", str(tmp_path), *CONFIG]
    with process(*command, "--jobs", 1):
        until(lambda: (tmp_path / "p0").exists() and any(tmp_path.glob("*p1*")))
    first = (tmp_path / "p0" / "session.json").read_text()
    assert main([*command, "--jobs", "2"]) == 0
    assert "of 4 are already done" in capsys.readouterr().out
    assert (tmp_path / "p0" / "session.json").read_text() == first
    assert results(tmp_path) == results(local / "simulate")


def busy_workers(cluster):
    states = cluster.scheduler.workers
    return [nanny for nanny in cluster.workers.values() if states[nanny.worker_address].processing]


@pytest.mark.timeout(480)
@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_same_results_also_when_a_worker_is_killed(cohort, local, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(2, threads_per_worker=1, silence_logs=50, **options) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):
        for name in ("simulate", "score", "prepare"):
            flags = "--out", str(tmp_path / name), "--scheduler", cluster.scheduler_address
            running = pool.submit(main, [name, str(cohort), *flags, *CONFIG])
            if name == "simulate":
                until(lambda: any((tmp_path / "simulate").glob(".*")))
                os.kill(until(lambda: busy_workers(cluster))[0].pid, signal.SIGKILL)
            assert running.result() == 0
            assert results(tmp_path / name) == results(local / name) != {}
