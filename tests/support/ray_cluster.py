"""A real Ray head and a second node, on loopback. The head has no CPU, so cells cannot run on it.

`ray start` is not used. Even with the dashboard and usage reporting off, it starts a server whose
usage module asks three clouds' metadata addresses where it is. `isolation` stops Ray's other
probe, a UDP socket that it connects to a public address to learn its own.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from tests.support import isolation, leftovers


@contextmanager
def two_nodes(cpus):
    """Give the cluster's `address`, the `second` node's id, and the `pid` that owns both."""
    # Ray's socket paths must be short, which pytest's folders are not.
    with (
        # A node leaves its agents running when it is stopped.
        leftovers.processes_ended(patience=0),
        tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder,
        subprocess.Popen(
            [sys.executable, "-m", __name__, folder, str(cpus)],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as owner,
    ):
        yield SimpleNamespace(**json.loads(owner.stdout.readline()), pid=owner.pid)


def serve(folder, cpus):
    isolation.install()
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class QuietNode(Node):
        def start_api_server(self, **options):
            pass

    def start(head, **options):
        parameters = RayParams(
            node_ip_address="127.0.0.1",
            num_gpus=0,
            resources={"TPU": 0},  # A TPU's type would be read from cloud metadata.
            object_store_memory=100 * 2**20,
            include_dashboard=False,
            include_log_monitor=False,
            no_monitor=True,
            dashboard_agent_listen_port=0,
            min_worker_port=0,
            max_worker_port=0,
            temp_dir=folder,
            **options,
        )
        return QuietNode(parameters, head=head, shutdown_at_exit=True, spawn_reaper=True)

    head = start(True, num_cpus=0)
    second = start(False, num_cpus=cpus, gcs_address=head.gcs_address)
    print(json.dumps({"address": head.gcs_address, "second": second.node_id}), flush=True)
    sys.stdin.read()
    for node in (second, head):
        node.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
