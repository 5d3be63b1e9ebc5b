"""A real Ray head and a second node."""

import ipaddress
import shutil
import socket
import subprocess
import sys
import tomllib

import pytest

import bvqpco_hw as api
from tests.support.ray_cluster import two_nodes
from tests.support.studies import TINY, numbers, write_springs

pytest.importorskip("ray")


@pytest.fixture(scope="module")
def cluster():
    with two_nodes(cpus=1) as cluster:
        yield cluster


def interrupt(progress):
    raise KeyboardInterrupt


def test_the_second_node_gives_the_same_numbers_without_the_files(cluster, mixed, tmp_path):
    file, alone = mixed
    home = shutil.copytree(file.parent, tmp_path / "home", ignore=shutil.ignore_patterns("out"))
    with pytest.raises(KeyboardInterrupt):
        api.study(home / file.name, out=tmp_path / "out", progress=interrupt)
    shutil.rmtree(home)
    words = ["-m", "bvqpco_hw", "resume", tmp_path / "out", "--cluster", cluster.address]
    subprocess.run([sys.executable, *words], check=True)
    result = api.study_status(tmp_path / "out")
    assert {cell.worker for cell in result.cells} == {f"node {cluster.second}"}
    assert numbers(result) == numbers(alone)


def test_a_cell_whose_workers_die_is_retried_and_then_recorded(cluster, tmp_path):
    file = write_springs(tmp_path, "seeds = 1\nat = { k = 2.0 }\nrepeat = 1")
    overrides = {"problem.options": {"fate": "die", "signals": str(tmp_path)}}
    (cell,) = api.study(
        file, out=tmp_path / "out", cluster=cluster.address, overrides=overrides
    ).cells
    assert (cell.state, len(list(tmp_path.glob("died-*")))) == ("failed", 3)
    assert "died 3 times" in cell.message


@pytest.mark.skipif(not shutil.which("ss"), reason="needs ss")
def test_the_cluster_listens_on_loopback_only(cluster):
    def run(*words):
        return subprocess.run(words, capture_output=True, text=True).stdout.splitlines()

    family = [str(cluster.pid)]
    for pid in family:
        family += run("pgrep", "-P", pid)
    sockets = [line for line in run("ss", "-Hltunp") if any(f"pid={p}," in line for p in family)]
    hosts = {line.split()[4].rpartition(":")[0].strip("[]") for line in sockets}
    assert len(sockets) >= 3
    assert all(ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback for host in hosts)


def test_a_wrong_address_is_refused_at_once(tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{silent.getsockname()[1]}"
        for address, message in {closed: "No Ray cluster answers", "local": "HOST:PORT"}.items():
            with pytest.raises(api.InputError, match=message):
                api.study(tomllib.loads(TINY), out=tmp_path / "out", cluster=address)
    assert not any(tmp_path.iterdir())
