import socket
import subprocess
import sys

import pytest

# An audit event alone: the guard sees what a real call would show it, and nothing is sent.
LOOK_UP = "import sys; sys.audit('socket.getaddrinfo', 'elsewhere.invalid', 443, 0, 0, 0)"


def test_the_guard_refuses_other_hosts_and_allows_loopback():
    with pytest.raises(OSError, match="loopback only"):
        exec(LOOK_UP)
    with socket.socket() as connection, pytest.raises(OSError, match="loopback only"):
        sys.audit("socket.connect", connection, ("elsewhere.invalid", 443))
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(server.getsockname()).close()


def test_child_processes_are_guarded():
    child = subprocess.run([sys.executable, "-c", LOOK_UP], capture_output=True, text=True)
    assert "loopback only" in child.stderr
