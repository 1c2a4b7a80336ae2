"""What the tests on real parts share."""

import socket
import subprocess

import pytest

PYTHON = "/usr/bin/python3"  # the system's, which sees Debian's packages


def needs_system_python(code, packages):
    try:
        subprocess.run([PYTHON, "-c", code], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs Debian's {packages}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
