import subprocess

import pytest


@pytest.fixture
def start():
    """Starts processes, and kills whichever still run when the test ends."""
    processes = []

    def popen(*arguments, **keywords):
        processes.append(subprocess.Popen([str(a) for a in arguments], text=True, **keywords))
        return processes[-1]

    yield popen
    for process in reversed(processes):
        process.kill()
        process.wait()
