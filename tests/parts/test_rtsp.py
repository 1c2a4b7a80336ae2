import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from streamcc import Pipeline
from tests.helpers import read_clip, wait_for
from tests.parts.system import PYTHON, free_port, needs_system_python

pytestmark = pytest.mark.parts


def test_output_resumes_when_the_server_returns(start, tmp_path, caplog):
    needs_system_python(
        "import gi; gi.require_version('GstRtspServer', '1.0')", "gir1.2-gst-rtsp-server-1.0"
    )
    port, states = free_port(), []

    def serve():
        server = start(
            PYTHON, Path(__file__).with_name("rtsp_server.py"), port, stdout=subprocess.PIPE
        )
        assert server.stdout.readline() == "ready\n"
        return server

    server = serve()
    pipeline = Pipeline(
        f"rtsp://127.0.0.1:{port}/camera",
        tmp_path / "out.mkv",
        lambda _, state: states.append(state),
    )
    runner = threading.Thread(target=pipeline.run, daemon=True)
    runner.start()
    wait_for(lambda: len(states) > 20)
    server.kill()
    wait_for(lambda: "reconnecting" in caplog.text)
    before = len(states)
    serve()
    wait_for(lambda: len(states) > before + 20)
    pipeline.stop()
    runner.join(30)
    times = read_clip(tmp_path / "out.mkv")[1]
    assert len(times) > before + 10
    assert (np.diff(times) > 0).all()
    np.testing.assert_allclose(states[-1].illuminant, states[before - 1].illuminant, atol=0.02)
