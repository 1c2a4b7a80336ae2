"""The panel's API and its guards, on loopback."""

import contextlib
import http.client
import io
import json
import re
import socket
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from streamcc import Pipeline, State, WhiteBalancer
from streamcc.apps.cli.config import tomllib
from streamcc.controls.panel.camera import PanelCamera
from streamcc.core.errors import UsageError
from tests import helpers
from tests.helpers import LAMP, angle, chart_picture, chart_srgb, linear, lit, scene, wait_for
from tests.pipeline.test_live import camera, running

RIGHT = scene(320, 240).copy()
RIGHT[20:60, 260:300], RIGHT[:20, :20] = 150, 0
WARM = lit(RIGHT, LAMP)


class Client(NamedTuple):
    port: int
    token: str
    run: Pipeline

    def send(self, method, path, body=None, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, 30)) as link:
            link.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            response = link.getresponse()
            return response.status, response.read()

    def get(self, route):
        return self.send("GET", f"/api/{route}?token={self.token}")[1]

    def post(self, route, **values):
        bearer = f"Bearer {self.token}"
        status, body = self.send("POST", f"/api/{route}", json.dumps(values), Authorization=bearer)
        return json.loads(body) | {"status": status}


@contextlib.contextmanager
def panel(caplog, picture=WARM, is_sending=None):
    def next_picture():
        if is_sending:
            is_sending.wait(60)
        return picture

    balancer = WhiteBalancer(order="rgb")
    with running(camera(next_picture), "panel:0", balancer=balancer) as run:
        found = wait_for(lambda: re.search(r"http://127.0.0.1:(\d+)/\?token=(\S+)", caplog.text))
        wait_for(lambda: run.frames > 3)
        yield Client(int(found[1]), found[2], run)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(found[1])))


def test_the_state_the_picture_and_the_history(caplog):
    with panel(caplog) as client:
        state = json.loads(client.get("state"))
        fields = {name for name in (*State.__annotations__, *vars(State)) if name[0] != "_"}
        assert fields <= state.keys()
        assert angle(state["illuminant"], LAMP) < 0.4 * angle(LAMP)
        before, after = np.hsplit(np.asarray(Image.open(io.BytesIO(client.get("frame")))), 2)
        assert helpers.cast(before, WARM) < 1 < 8 < helpers.cast(after, WARM)
        assert wait_for(lambda: json.loads(client.get("history")))[0]["fps"] > 0


def test_each_control_and_the_config_that_repeats_it(cli, caplog):
    Image.fromarray(WARM).save("in.png")
    with panel(caplog) as client:
        balancer = client.run.balancer
        assert (client.post("lock")["locked"], client.post("unlock")["locked"]) == (True, False)
        assert client.post("manual")["mode"] == "manual"
        assert client.post("settings", kelvin=4000, strength=0.8)["settings"]["kelvin"] == 4000
        wait_for(lambda: abs(balancer.state.kelvin - 4000) < 20)
        manual = client.post("save"), balancer.process(WARM)
        assert client.post("auto")["mode"] == "auto"
        assert client.post("gray", x=0.02, y=0.02)["status"] == 409
        assert angle(client.post("gray", x=0.87, y=0.17)["illuminant"], LAMP) < 0.5
        assert client.post("warmer")["kelvin"] > client.post("cooler")["kelvin"]
        locked = client.post("save"), balancer.process(WARM)
    for saved, wanted in (manual, locked):
        assert tomllib.loads(saved["config"])["strength"] == 0.8
        assert cli("run", "in.png", "out.png", "--overwrite", "--config", saved["path"]).status == 0
        np.testing.assert_allclose(Image.open("out.png"), wanted, atol=1)


def test_calibrating_from_the_chart_in_view(cli, cv2, caplog):
    chart = chart_picture(helpers.camera(chart_srgb()))
    with panel(caplog, chart) as client:
        found = client.post("calibrate")
        assert (found["mode"], found["delta_e"] < 2) == ("profile", True)
        saved = client.post("save")
    Image.fromarray(chart).save("chart.png")
    assert cli("run", "chart.png", "out.png", "--config", saved["path"]).status == 0
    red = linear(Image.open("out.png"))[265:285, 275:295].mean((0, 1))
    assert angle(red, chart_srgb()[14]) < 2


def test_who_is_refused(caplog):
    with panel(caplog) as client:
        for path in ("/", "/api/state", "/api/frame?token=", "/x", "/api/state?token=%C3%A9%FF"):
            assert client.send("GET", path)[0] == 401
        lock = f"/api/lock?token={client.token}"
        assert client.send("POST", "/api/lock")[0] == 401
        assert client.send("GET", lock)[0] == 405
        for headers in (
            {"Origin": "http://other.invalid"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Sec_Fetch_Site": "same-site"},
            {"Host": f"other.invalid:{client.port}"},
        ):
            assert client.send("POST", lock, **headers)[0] == 403
        assert not client.run.balancer.state.locked


def test_bad_requests_change_nothing(caplog):
    bodies = ["[]", "{", "[" * 3000, b"\xff", '{"strength": 2}', '{"strength": "1"}']
    bodies += ['{"strength": true}', '{"strength": NaN}', '{"strength": null}', '{"self": 1}']
    bodies += ['{"profile": "x.json"}', '{"strength": 0.5, "kelvin": 1}', f'{{"tint": {10**400}}}']
    with panel(caplog) as client:
        path = f"/api/settings?token={client.token}"
        assert [client.send("POST", path, body)[0] for body in bodies] == [400] * len(bodies)
        assert client.send("POST", path, Content_Length="1000000000")[0] == 413
        assert client.send("POST", path, iter([b" " * 5000]))[0] == 413
        assert client.send("POST", f"{path}&camera=x")[0] == 404
        assert (client.post("gray", x=2, y=0)["status"], client.post("gray")["status"]) == (
            400,
            400,
        )
        assert (client.run.balancer.strength, client.run.balancer.kelvin) == (1, None)


def test_a_browser_that_never_reads_delays_nothing_and_none_costs_nothing(caplog, monkeypatch):
    painted, jpeg = [], PanelCamera.jpeg
    monkeypatch.setattr(PanelCamera, "jpeg", lambda self: painted.append(1) or jpeg(self))
    with panel(caplog) as client, socket.create_connection(("127.0.0.1", client.port)) as stuck:
        assert not painted
        stuck.sendall(
            f"GET /api/frame?token={client.token} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            * 300
        )
        count = wait_for(lambda: painted and client.run.frames)
        wait_for(lambda: client.run.frames > count + 10)
        assert client.post("lock")["locked"]


@pytest.mark.parametrize("name", ["panel:", "panel:x", "panel:70000", "panel:-1", "panel:a b:1"])
def test_a_bad_address(clip, name):
    with pytest.raises(UsageError, match="panel:HOST:PORT"):
        Pipeline(clip, name).run()


def test_pictures_still_go_into_a_folder_named_panel(cli):
    Image.fromarray(WARM).save("in.png")
    assert (cli("run", "in.png", "panel").status, Path("panel/in.png").exists()) == (0, True)


@pytest.mark.parametrize("light", [LAMP, (0.3, 0.55, 1)], ids=["warm", "beyond any temperature"])
def test_going_to_manual_does_not_jump_and_auto_comes_back(caplog, light):
    picture = lit(RIGHT, light)
    with panel(caplog, picture) as client:
        balancer = client.run.balancer
        before = balancer.frozen()(picture)
        assert client.post("manual")["mode"] == "manual"
        seen = client.run.frames
        wait_for(lambda: client.run.frames > seen + 1)
        assert np.abs(balancer.frozen()(picture).astype(int) - before).max() <= 2
        assert client.post("auto")["mode"] == "auto"
        assert (balancer.adaptation, balancer.camera_contrast) == (None, None)


def test_a_source_that_falls_silent_is_not_shown_as_live(monkeypatch, caplog):
    is_sending = threading.Event()
    is_sending.set()
    monkeypatch.setattr("streamcc.controls.panel.camera._SILENT_SECONDS", 0.3)
    with panel(caplog, is_sending=is_sending) as client:
        is_sending.clear()
        assert "no frame for" in wait_for(lambda: json.loads(client.get("state"))["trouble"])
        is_sending.set()
        wait_for(lambda: json.loads(client.get("state"))["trouble"] is None)
