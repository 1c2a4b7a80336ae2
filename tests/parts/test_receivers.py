"""Network outputs against FFmpeg's own servers, on loopback."""

import subprocess

import pytest

from tests.helpers import COMMAND
from tests.parts.system import free_port
from tests.pipeline.test_live import assert_in_step, flashes_and_beeps

pytestmark = [pytest.mark.parts, pytest.mark.usefixtures("ffmpeg")]
LISTENING = {"rtmp": ["-listen", "1"], "rtsp": ["-rtsp_flags", "listen"], "udp": []}


@pytest.mark.parametrize("scheme", LISTENING)
def test_a_receiver_that_comes_twice_gets_picture_and_sound_in_step(cli, start, scheme):
    flashes_and_beeps("in.nut", "-c:v", "rawvideo", "-c:a", "pcm_mulaw")
    url = f"{scheme}://127.0.0.1:{free_port()}{'' if scheme == 'udp' else '/live/key'}"
    quiet = "ffmpeg", "-nostdin", "-v", "fatal"
    looped = "-stream_loop", "-1", "-i", "in.nut", "-c", "copy", "-f", "nut", "-"
    feeder = start(*quiet, *looped, stdout=subprocess.PIPE)
    run = start(*COMMAND, "run", "-", url, "--wait", stdin=feeder.stdout)
    for name in ("first.mkv", "second.mkv"):
        short = "-analyzeduration", "2000000", "-i", url, "-t", "3", "-c", "copy", name
        assert start(*quiet, *LISTENING[scheme], *short).wait(90) == 0
        assert_in_step(name, 2)
    run.terminate()
    assert run.wait(30) == (0 if scheme == "udp" else 3)
