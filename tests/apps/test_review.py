"""`streamcc review`, through the routes that its page uses."""

import contextlib
import io
import json
import os
import socket
import threading
from http.client import HTTPConnection
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from streamcc.apps.review import api
from streamcc.apps.review.job import Job
from streamcc.apps.review.reel import Reel
from streamcc.apps.review.session import Session
from streamcc.pipeline.pipeline import Supervised
from tests.apps.test_shots import FILM, FIRSTS, rows_of, save
from tests.controls.test_panel import Client, address_in
from tests.helpers import LAMP, angle, cast, linear, lit, read_clip, scene, wait_for, write_clip

LIST = "in.shots.csv"


@pytest.fixture
def film(cli):
    write_clip("in.mkv", FILM, "ffv1", "bgr0", sound="flac")


def measured(name="in.mkv", balancing=None, **keywords):
    job = Job(Path(name), None, None, balancing or {}, keywords)
    with contextlib.closing(job.open()) as opened:
        return job, job.measure(opened, lambda: None)


@pytest.fixture
def review(caplog):
    @contextlib.contextmanager
    def serve(*arguments, **keywords):
        caplog.clear()
        with api.serving(Session(*measured(*arguments, **keywords)), ("127.0.0.1", 0)):
            yield Client(*address_in(caplog), None)

    return serve


def state_of(client):
    return json.loads(client.get("state"))


def column(name):
    return [row[name] for row in rows_of(LIST)]


def halves(client, frame, route="frame"):
    status, jpeg = client.send("GET", f"/api/{route}?frame={frame}&token={client.token}")
    assert status == 200, jpeg
    return np.hsplit(np.asarray(Image.open(io.BytesIO(jpeg))), 2)


def as_jpeg(rgb):
    Image.fromarray(rgb).save(file := io.BytesIO(), "JPEG", quality=85)
    return np.asarray(Image.open(file))


def rendered(client):
    assert client.post("render")["status"] == 200
    wait_for(lambda: state_of(client)["render"]["status"] != "running")
    return state_of(client)["render"]


def test_what_is_shown_is_rendered_and_is_what_run_gives(cli, film, review):
    with review(balancing={"warmth": 10}) as client:
        assert [shot["first"] for shot in state_of(client)["shots"]] == FIRSTS
        client.post("split", frame=5)
        client.post("mode", frame=5, mode="off")
        client.post("settings", frame=12, kelvin=9000, strength=0.8)
        client.post("settings", frame=0, warmth=30)
        assert client.post("like", frame=30, model=0)["shots"][3]["like"] == "1"
        shown = {k: halves(client, k) for k in (30, 4, 5, 10, 11, 0)}
        small = halves(client, 11, "thumbnail")[1]
        assert rendered(client)["status"] == "done"
    assert column("mode") == ["auto", "off", "hold", "like"]
    assert cli("run", "in.mkv", "run.mkv", "--shots", LIST, "--warmth", 10).status == 0
    frames = read_clip("in-balanced.mkv")[0]
    np.testing.assert_array_equal(frames, read_clip("run.mkv")[0])
    with av.open("in-balanced.mkv") as container:
        assert len(container.streams.audio) == 1
    for k, (before, after) in shown.items():
        assert max(cast(before, as_jpeg(FILM[k])), cast(after, as_jpeg(frames[k]))) < 0.1
    assert cast(small, as_jpeg(frames[11])) < 0.1 < 3 < cast(small, FILM[11])


def test_undo_redo_and_a_restart(film, review):
    with review() as client:
        first = Path(LIST).read_text()
        for kelvin in (3000, 3100, 3200):
            client.post("settings", frame=12, kelvin=kelvin, gesture=1)
        client.post("join", frame=25)
        last = Path(LIST).read_text()
        assert client.post("undo")["changed_at"] == 25
        assert not client.post("undo")["can_undo"]
        assert Path(LIST).read_text() == first
        assert client.post("undo")["status"] == 409
        client.post("redo")
        assert not client.post("redo")["can_redo"]
    with review() as client:
        shots = state_of(client)["shots"]
    assert [(s["mode"], s["last"]) for s in shots] == [("auto", 10), ("hold", 33)]
    assert (shots[1]["kelvin"], Path(LIST).read_text()) == (3200, last)


def test_models_survive_a_join_and_equal_names(cli, film, review):
    Path(LIST).write_text("shot,first_frame,mode\nA,3,auto\nA,11,auto\nC,25,auto\n")
    with review() as client:
        client.post("like", frame=25, model=11)
        assert (column("shot"), column("like")[3]) == (["", "A", "Ab", "C"], "Ab")
        assert client.post("like", frame=11, model=25)["status"] == 409
        client.post("like", frame=3, model=11)
        client.post("join", frame=11)
        assert (column("mode"), column("like")[2]) == (["auto", "auto", "like"], "A")


def test_a_spreadsheets_edits_columns_and_titles_are_kept(film, review):
    with review() as client:
        client.post("mode", frame=0, mode="hold")
        theirs = "My film\nfirst_frame;mode;File;Take;Take;\n0;auto;a.mov;1;x;!\n11;off;b.mov;2;;\n"
        Path(LIST).write_text(theirs)
        answer = client.post("settings", frame=0, warmth=20)
        assert [(s["mode"], s["warmth"]) for s in answer["shots"]] == [("auto", 20), ("off", 0)]
        assert not client.post("undo")["can_undo"]
        client.post("join", frame=11)
        header, row = Path(LIST).read_text().splitlines()
        assert header.endswith(",File,Take,Take,")
        assert row.endswith(",a.mov; b.mov,1; 2,x,!")
        assert [path.read_text() for path in Path().glob("*-old-*")] == [theirs]

        Path(LIST).write_text(broken := "first_frame,mode\n0,hodl\n")
        assert "row 2" in state_of(client)["trouble"]
        assert [client.post("split", frame=3)["status"], client.post("render")["status"]] == [
            409
        ] * 2
        assert Path(LIST).read_text() == broken
        os.remove(LIST)
        assert client.post("split", frame=3)["trouble"] is None
        assert column("first_frame") == ["0", "3"]


def test_what_it_refuses_before_it_serves(cli, film, request):
    write_clip("other.mkv", FILM[:9], "ffv1", "bgr0")
    assert cli("shots", "other.mkv", "-o", "other.csv").status == 0
    Path("prices.csv").write_text("item,price\ntea,2\n")
    Image.fromarray(FILM[0]).save("in.png")
    os.link("in.mkv", "link.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    taken = socket.create_server(("127.0.0.1", 0))
    request.addfinalizer(taken.close)
    for line, hint in {
        f"in.mkv --listen {taken.getsockname()[1]}": "cannot listen",
        "in.mkv --shots other.csv --overwrite": "another clip",
        "in.mkv --shots prices.csv --overwrite": "header",
        "in.mkv --shots link.csv": "never replaced",
        "in.mkv --shots nowhere/list.csv": "does not exist",
        "in.mkv -o other.mkv": "--overwrite",
        "in.mkv -o in.mkv --overwrite": "never replaced",
        "in.mkv -o out.png": "video file",
        "in.mkv --listen here": "HOST:PORT",
        "in.png": "video file",
    }.items():
        ran = cli("review", *line.split())
        assert (ran.status in (1, 2), hint in ran.err) == (True, True), (line, ran.err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_bad_requests_change_nothing(film, review):
    with review() as client:
        before = Path(LIST).read_text()
        for route, values in [
            ("mode", {"frame": 34, "mode": "off"}),
            ("mode", {"frame": True, "mode": "off"}),
            ("mode", {"frame": 0, "mode": "like"}),
            ("settings", {"frame": 0, "kelvin": 5}),
            ("settings", {"frame": 0, "tint": float("nan")}),
            ("settings", {"frame": 0, "strength": None}),
            ("settings", {"frame": 0, "note": 1}),
            ("gray", {"frame": 0, "x": "a", "y": 0}),
            ("ungray", {"frame": 0, "index": 0}),
            ("split", {"frame": 11}),
            ("join", {"frame": 3}),
            ("like", {"frame": 3, "model": 4}),
        ]:
            assert client.post(route, **values)["status"] in (400, 409), (route, values)
        assert client.send("GET", f"/api/frame?frame=-1&token={client.token}")[0] == 400
        assert client.send("POST", "/api/render")[0] == 401
        assert Path(LIST).read_text() == before


def test_a_render_replaces_nothing_without_leave(film, review):
    Path("in-balanced.mkv").write_text("precious")
    with review() as client:
        assert rendered(client)["path"] == "in-balanced-2.mkv"
    assert Path("in-balanced.mkv").read_text() == "precious"
    with review(overwrite=True) as client:
        assert rendered(client)["status"] == "done"
        assert len(read_clip("in-balanced.mkv")[0]) == len(FILM)
        os.remove("in-balanced.mkv")
        os.symlink("in.mkv", "in-balanced.mkv")
        assert "never replaced" in client.post("render")["error"]


def test_a_cancelled_render_leaves_nothing(film, review, monkeypatch):
    correct = Supervised._correct
    never = threading.Event()

    def slowly(pipeline, *arguments):
        never.wait(1 if pipeline.frames > 3 else 0)
        return correct(pipeline, *arguments)

    monkeypatch.setattr(Supervised, "_correct", slowly)
    with review() as client:
        client.post("render")
        wait_for(lambda: state_of(client)["render"]["frames"] > 3)
        assert len(os.listdir()) == 3
        assert client.post("render")["status"] == 409
        assert client.post("cancel")["render"]["status"] == "cancelled"
        assert sorted(os.listdir()) == ["in.mkv", LIST]
        client.post("render")
    assert sorted(os.listdir()) == ["in.mkv", LIST]


def test_a_picture_that_is_no_longer_wanted_is_not_made(film, caplog):
    session = Session(*measured())
    painted = []
    may_go_on = threading.Event()

    def paint(number, removal):
        painted.append(number)
        may_go_on.wait(60)
        return b""

    session.thumbnails.jpeg = paint
    with api.serving(session, ("127.0.0.1", 0)):
        client = Client(*address_in(caplog), None)
        for number in (1, 2, 3):
            with contextlib.closing(HTTPConnection("127.0.0.1", client.port)) as link:
                link.request("GET", f"/api/thumbnail?frame={number}&token={client.token}")
                wait_for(lambda: painted)
                halves(client, number)  # the large picture does not wait for it
        state_of(client)
        may_go_on.set()
        client.send("GET", f"/api/thumbnail?frame=4&token={client.token}")
    assert painted == [1, 4]


def test_the_reel_gives_each_frame_in_any_order(cli):
    write_clip("in.mp4", [np.roll(FILM[0], k, 1) for k in range(150)])
    frames = read_clip("in.mp4")[0]
    with contextlib.closing(Reel(measured("in.mp4")[1])) as reel:
        for number in (149, 70, 71, 90, 80, 3, 148, 0):
            got = reel.frame(number).to_ndarray(format="rgb24").astype(int)
            assert np.argmin([np.abs(got[::8] - frame[::8]).sum() for frame in frames]) == number


@pytest.mark.slow
def test_gray_spots_make_a_map_that_run_keeps_and_a_lut_cannot(cli, review):
    right = scene(320, 240).copy()
    right[100:140, 20:60] = right[100:140, 260:300] = 150
    right[:20, :20] = 0
    lights = np.linspace(LAMP, (0.7, 0.85, 1), 320)
    mixed = np.hstack([lit(right[:, [x]], light) for x, light in enumerate(lights)])
    dimmed = lit(mixed, (0.8, 0.9, 1))
    write_clip("in.mkv", [mixed] * 30 + [dimmed] * 30, "ffv1", "bgr0")

    def worst(frame):
        return max(angle(linear(frame[120, x])) for x in (40, 280))

    Path(LIST).write_text("first_frame,mode\n0,auto\n")
    with review() as client:
        assert "too dark" in client.post("gray", frame=2, x=0.02, y=0.02)["error"]
        client.post("gray", frame=2, x=0.125, y=0.5)
        assert worst(halves(client, 2)[1]) > 10
        spots = client.post("gray", frame=2, x=0.875, y=0.5)["shots"][0]["spots"]
        assert spots == [{"x": 0.125, "y": 0.5}, {"x": 0.875, "y": 0.5}]
        assert worst(halves(client, 2)[1]) < 1.5
        client.post("ungray", frame=2, index=0)
        assert column("gray_spots") == ["0.875 0.5 2"]
        client.post("undo")
    assert cli("run", "in.mkv", "out.mkv", "--shots", LIST).status == 0
    frames = read_clip("out.mkv")[0]
    assert worst(frames[2]) < 1
    assert worst(frames[-1]) < 2 < 4 < cast(dimmed, mixed)
    ran = cli("export-lut", "in.mkv", "-o", "grade.cube", "--shots", LIST, "--points", 5)
    assert (ran.status, "a LUT cannot hold" in ran.err) == (0, True)
    for spots, hint in {"0.02 0.02 0": "black", "2 0 0": "from 0 to 1", "0 0 60": "last"}.items():
        save([{"first_frame": 0, "mode": "auto", "gray_spots": spots}])
        ran = cli("run", "in.mkv", "bad.mkv", "--shots", "shots.csv")
        assert (ran.status, "row 2" in ran.err, hint in ran.err) == (1, True, True), ran.err
