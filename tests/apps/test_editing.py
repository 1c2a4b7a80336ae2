"""What an editor expects of a clip: its timing, its metadata, its size, a part of it, its LUTs."""

import csv
import os
import re
import subprocess
from pathlib import Path

import av
import numpy as np
import pytest

from benchmarks.formats import probe
from streamcc import Pipeline, WhiteBalancer
from streamcc.core.color import spaces, transfer
from streamcc.sinks.video import encoding, tuning
from streamcc.sources import decoding
from tests.apps.test_run import make
from tests.helpers import LAMP, angle, cast, colour, linear, lit, read_clip, scene, write_clip

pytestmark = pytest.mark.usefixtures("ffmpeg")
WARM = lit(scene(), LAMP)
OTHER = lit(np.rot90(scene(120, 160)), (0.55, 0.75, 1))


def streams(path, kind):
    return [stream for stream in probe(path)["streams"] if stream["codec_type"] == kind]


def first_times(path):
    """Of the video and the sound."""
    with av.open(str(path)) as container:
        return read_clip(path)[1][0], next(container.decode(audio=0)).time


@pytest.mark.parametrize("source", ["in.ts", "in.mkv", "in.flv"])
@pytest.mark.parametrize("target", ["out.mp4", "out.mkv"])
def test_a_late_clock_makes_no_long_file(cli, clip, source, target):
    make("-i", clip, "-c", "copy", "-output_ts_offset", 30000, source)
    assert cli("run", source, target).status == 0
    assert float(probe(target)["format"]["duration"]) == pytest.approx(1, abs=0.1)
    assert np.diff(first_times(target)) == pytest.approx(np.diff(first_times(source)), abs=0.03)


@pytest.mark.parametrize("target", ["out.mp4", "out.mkv"])
def test_negative_times_stay_in_step(cli, clip, target):
    make(
        "-i",
        clip,
        *"-c:v copy -c:a flac -output_ts_offset -0.3 -avoid_negative_ts disabled".split(),
        "in.mkv",
    )
    assert cli("run", "in.mkv", target).status == 0
    assert first_times(target) == pytest.approx((0, 0), abs=0.03)
    assert np.diff(read_clip(target)[1]) == pytest.approx(1 / 30, abs=0.002)


@pytest.mark.parametrize("target", ["out.mp4", "out.mov", "out.mkv"])
def test_reported_timing(cli, reported, target):
    for name, seconds in (
        ("late-clock.ts", 2.1),
        ("early-start.mkv", 2),
        ("still-ending.mp4", 4.96),
    ):
        ran = cli("run", reported / name, target, "--overwrite")
        assert (ran.status, "claimed" in ran.err) == (0, False), ran.err
        assert float(probe(target)["format"]["duration"]) == pytest.approx(seconds, abs=0.04), name
    assert float(streams(target, "video")[0].get("duration", 4.96)) == pytest.approx(4.96, abs=0.01)


@pytest.fixture
def hdr10(clip):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    tags = "-pix_fmt yuv420p10le -color_trc 16 -color_primaries 9 -colorspace 9".split()
    parameters = f"log-level=none:master-display={display}:max-cll=1000,400:repeat-headers=1"
    make("-i", clip, "-t", 0.3, "-c:v", "libx265", *tags, "-x265-params", parameters, "hdr.mp4")
    return "hdr.mp4"


@pytest.mark.parametrize(
    "arguments", ["o.mp4", "o.mkv", "o.mov", "o.webm", "o.mp4 --codec av1", "o.mov --codec prores"]
)
def test_hdr10_metadata_reaches_the_container(cli, hdr10, arguments):
    ran = cli("run", hdr10, *arguments.split(), "--preset", "veryfast")
    assert (ran.status, "HDR" in ran.err) == (0, False), ran.err
    report = probe(arguments.split()[0])
    [video] = [s for s in report["streams"] if s["codec_type"] == "video"]
    places = [video, report["frames"][0]] if video["codec_name"] == "hevc" else [video]
    for place in places:
        side = {key: value for entry in place["side_data_list"] for key, value in entry.items()}
        assert (side["max_content"], side["max_average"]) == (1000, 400)
        values = [np.divide(*map(int, side[k].split("/"))) for k in ("red_x", "max_luminance")]
        assert values == pytest.approx([0.68, 1000])
    assert (video["color_transfer"], len(report["frames"])) == ("smpte2084", 9)


@pytest.mark.parametrize("siting", ["topleft", "center"])
def test_chroma_siting_is_kept_or_named(cli, clip, siting):
    make("-i", clip, "-chroma_sample_location", siting, "sited.mp4")
    for arguments in (["a.mp4"], ["b.mp4", "--codec", "hevc"], ["c.webm"]):
        assert "siting" not in cli("run", "sited.mp4", *arguments, "--preset", "ultrafast").err
        assert streams(arguments[0], "video")[0]["chroma_location"] == siting
    assert "chroma siting" in cli("run", "sited.mp4", "d.mp4", "--codec", "mpeg4").err


def test_closed_captions_are_kept_or_named(cli, clip):
    make("-i", clip, "-bf", 0, "plain.h264")
    pairs = b"\xb5\0\x31GA94\3\x41\xff\xfc\x94\x2c\xff"
    sei = b"\0\0\0\1\6\4" + bytes([len(pairs)]) + pairs + b"\x80"
    first, *later = re.split(rb"(?=\x00\x00\x00\x01\x41)", Path("plain.h264").read_bytes())
    Path("cc.h264").write_bytes(sei.join([first, *later]))  # none on the first frame
    make("-i", "cc.h264", "-c", "copy", "cc.mp4")
    for codec, kept in (("h264", True), ("hevc", True), ("vp9", False)):
        ran = cli(
            "run", "cc.mp4", target := f"{codec}.mkv", "--codec", codec, "--preset", "ultrafast"
        )
        found = sum("Closed Captions" in str(frame) for frame in probe(target)["frames"])
        assert (found, "closed captions" in ran.err) == ((len(later), False) if kept else (0, True))


def test_a_data_track_that_also_states_a_timecode_is_named(cli, clip):
    make("-i", clip, "-c", "copy", "-timecode", "01:02:03:04", "-map", 0, "-map", "0:a", "a.mov")
    assert "warning" not in cli("run", "a.mov", "a-out.mov").err
    # Sony's track has a sample for each frame. The second sound track is relabelled as one.
    content = Path("a.mov").read_bytes()
    at, kind = content.rindex(b"soun"), content.rindex(b"mp4a", 0, content.rindex(b"frma"))
    Path("b.mov").write_bytes(
        content[:at] + b"meta" + content[at + 4 : kind] + b"rtmd" + content[kind + 4 :]
    )
    assert "does not keep data track 2" in cli("run", "b.mov", "b-out.mov").err


@pytest.mark.parametrize(
    "flags",
    [
        "--size 64x48",
        "--rate 10",
        "--pixel-format nv12",
        "--camera-awb off",
        "--timeout 3",
        "--codec ffv1 --quality 3",
        "--codec prores --bitrate 1M",
        "--codec mjpeg --preset slow",
    ],
)
def test_no_flag_is_ignored_in_silence(cli, clip, flags):
    ran = cli("run", clip, "out.mkv", *flags.split())
    assert (ran.status, f"{flags.split()[-2]} has no effect" in ran.err) == (0, True)


@pytest.mark.parametrize("fault", ["frames", "long", "tracks"])
def test_a_wrong_output_never_gets_its_name(cli, clip, monkeypatch, fault):
    mux = encoding.Encoder._mux

    def faulty(self, packets):
        for packet in packets if fault == "long" else ():
            packet.pts, packet.dts = 2 * packet.pts, 2 * packet.dts
        mux(self, packets[1:] if fault == "frames" and len(packets) > 1 else packets)

    monkeypatch.setattr(encoding.Encoder, "_mux", faulty)
    if fault == "tracks":
        monkeypatch.setattr("streamcc.sinks.video.tracks.Tracks._copy", lambda *_: None)
    ran = cli("run", clip, "out.mp4")
    assert (ran.status, fault in ran.err, os.listdir()) == (1, True, ["in.mp4"]), ran.err


LOGS = {
    "slog3": ("S-Log3", "S-Gamut3.Cine"),
    "vlog": ("V-Log", "V-Gamut"),
    "clog3": ("Canon Log 3", "Cinema Gamut"),
    "applelog": ("Apple Log Profile", "ITU-R BT.2020"),
    "dlog": ("D-Log", "DJI D-Gamut"),
    "logc3": ("ARRI LogC3", "ARRI Wide Gamut 3"),
}
GAMUTS = dict(
    zip(
        ("sgamut3cine", "vgamut", "cinemagamut", "bt2020", "dgamut", "awg3"),
        (g for _, g in LOGS.values()),
        strict=True,
    )
)


@pytest.mark.parametrize("name", LOGS)
def test_log_curves_agree_with_colour_science(name):
    scene_light = np.r_[-0.005, 0, np.geomspace(1e-3, 10, 200)]
    codes = colour.log_encoding(scene_light, LOGS[name][0])
    peak = colour.log_decoding(1.0, LOGS[name][0])
    np.testing.assert_allclose(transfer.encode(scene_light / peak, name), codes, atol=2e-5)
    np.testing.assert_allclose(
        transfer.decode(codes, name) * peak, scene_light, rtol=1e-3, atol=1e-5
    )


@pytest.mark.parametrize(("name", "theirs"), [*GAMUTS.items(), ("sgamut3", "S-Gamut3")])
def test_gamuts_agree_with_colour_science(name, theirs):
    np.testing.assert_allclose(
        spaces.PRIMARIES_TO_XYZ[name], colour.RGB_COLOURSPACES[theirs].matrix_RGB_to_XYZ, atol=5e-4
    )


@pytest.mark.parametrize("name", LOGS)
def test_log_footage_is_corrected_in_light_and_stays_log(cli, name):
    curve, to_wide = LOGS[name][0], colour.matrix_RGB_to_RGB("sRGB", LOGS[name][1])
    codes = np.rint(65535 * colour.log_encoding(linear(WARM) @ to_wide.T, curve)).astype("u2")
    Path("in.raw").write_bytes(codes.tobytes())
    make(*"-f rawvideo -pix_fmt rgb48le -s 160x120 -i in.raw -c:v ffv1 in.mkv".split())
    [(_, state)] = Pipeline("in.mkv", "out.mkv", transfer=name)
    plain = WhiteBalancer(order="rgb")
    plain.process(WARM)
    assert angle(np.linalg.solve(to_wide, state.illuminant), plain.state.illuminant) < 2
    with av.open("out.mkv") as container:
        result = next(container.decode(video=0)).to_ndarray() / 65535
    light = state.illuminant / (
        colour.RGB_COLOURSPACES[LOGS[name][1]].matrix_RGB_to_XYZ[1] @ state.illuminant
    )
    expected = colour.log_encoding(linear(WARM) @ to_wide.T / light, curve)
    assert abs(result - expected).mean() < 0.004


def test_reported_log_footage(reported):
    [(_, plain)] = Pipeline(reported / "plain.png")
    _, state = list(Pipeline(reported / "slog3.mp4", transfer="slog3", primaries="sgamut3cine"))[-1]
    assert 1e6 / state.kelvin == pytest.approx(1e6 / plain.kelvin, abs=12)


@pytest.mark.parametrize("flags", ["", "--start 0.5", "--duration 0.5", "--two-pass"])
def test_two_lenses_share_one_light(cli, flags):
    write_clip("a.mp4", [scene()] * 20 + [WARM] * 10)
    wall = np.full((60, 80, 3), 170, np.uint8)  # which alone would tell nothing
    write_clip("b.mp4", [wall] * 20 + [lit(wall, LAMP)] * 10)
    make(*"-i a.mp4 -i b.mp4 -map 0 -map 1 -c copy both.mp4".split())
    ran = cli("run", "both.mp4", "out.mp4", *flags.split())
    assert (ran.status, "warning" in ran.err) == (0, False), ran.err
    with av.open("out.mp4") as container:
        second = [f.to_ndarray(format="rgb24") for f in container.decode(video=1)]
    assert len(second) == len(read_clip("out.mp4")[0])
    assert max(angle(linear(frame).mean((0, 1))) for frame in second) < 0.3 * angle(LAMP)


@pytest.mark.parametrize(
    ("source", "codec"), [("in.mkv", "srt"), ("in.mkv", "ass"), ("s.mp4", "mov_text")]
)
@pytest.mark.parametrize("target", ["out.mp4", "out.mkv", "out.webm", "out.mov"])
@pytest.mark.slow
def test_text_subtitles_are_converted(cli, clip, source, codec, target):
    lines = "1\n00:00:00,100 --> 00:00:00,400\nhéllo\n\n2\n00:00:00,600 --> 00:00:00,900\nbye\n"
    Path("s.srt").write_text(lines)
    make(
        "-i",
        clip,
        "-i",
        "s.srt",
        "-c",
        "copy",
        "-c:s",
        codec,
        "-metadata:s:s",
        "language=fra",
        source,
    )
    ran = cli("run", source, target, "--preset", "ultrafast")
    assert (ran.status, "does not keep" in ran.err) == (0, False), ran.err
    for name in (source, target):
        make("-copyts", "-i", name, f"{name}.srt")
    old, new = (re.sub("<.*?>", "", Path(f"{name}.srt").read_text()) for name in (source, target))
    assert re.findall(r"[a-zé]+", new) == ["héllo", "bye"]
    times = [list(map(int, re.findall(r",(\d{3})", text))) for text in (old, new)]
    assert times[1] == pytest.approx(times[0], abs=25)
    assert streams(target, "subtitle")[0]["tags"]["language"] == "fra"


@pytest.mark.parametrize(
    "codec", ["pcm_s16le", "pcm_s24le", "pcm_f32le", "flac", "wavpack", "alac"]
)
@pytest.mark.parametrize("target", ["out.mp4", "out.mov", "out.mkv", "out.avi"])
@pytest.mark.slow
def test_lossless_sound_stays_lossless(cli, clip, codec, target):
    def samples(path):
        with av.open(path) as container:
            resampler = av.AudioResampler("dblp")
            pieces = [p for f in container.decode(audio=0) for p in resampler.resample(f)]
        return np.hstack([piece.to_ndarray() for piece in pieces])

    make("-i", clip, "-c:v", "copy", "-c:a", codec, "in.mkv")
    assert cli("run", "in.mkv", target, "--preset", "ultrafast").status == 0
    old = samples("in.mkv")
    np.testing.assert_array_equal(samples(target)[:, : old.shape[1]], old)


@pytest.mark.parametrize("source", ["long.mp4", "long.mkv", "long.ts", "long.avi"])
def test_start_decodes_only_its_part(cli, monkeypatch, source):
    numbered = [np.full((48, 64, 3), 20 + k // 3, np.uint8) for k in range(600)]
    write_clip("whole.mp4", numbered, sound="aac")
    make(
        "-i",
        "whole.mp4",
        *(["-c:v", "mpeg4", "-q:v", 1] if "avi" in source else ["-c", "copy"]),
        source,
    )
    decoded, decode = [], decoding.Decoder._decode
    monkeypatch.setattr(decoding.Decoder, "_decode", lambda *a: decoded.append(1) or decode(*a))
    ran = cli("run", source, "out.mp4", "--start", "15.1", "--duration", "2", "--strength", "0")
    assert (ran.status, len(decoded) < 150) == (0, True), ran.err
    frames, times = read_clip("out.mp4")
    assert (len(frames), times[0]) == (60, 0)
    assert frames[0].mean() == pytest.approx(read_clip(source)[0][453].mean(), abs=1.3)
    assert float(streams("out.mp4", "audio")[0]["duration"]) == pytest.approx(2, abs=0.07)
    assert first_times("out.mp4")[1] == pytest.approx(0, abs=0.03)
    assert "ends before" in cli("run", source, "late.mp4", "--start", "25").err


def test_start_moves_chapters_and_subtitles(cli):
    write_clip("plain.mkv", [WARM] * 120)
    Path("s.srt").write_text(
        "1\n00:00:00,000 --> 00:00:01,000\ngone\n\n2\n00:00:01,500 --> 00:00:03,000\nkept\n"
    )
    chapters = "".join(
        f"[CHAPTER]\nTIMEBASE=1/1\nSTART={k}\nEND={k + 1}\ntitle={k}\n" for k in range(4)
    )
    Path("c.txt").write_text(";FFMETADATA1\n" + chapters)
    make(*"-i plain.mkv -i s.srt -i c.txt -map_chapters 2 -c copy in.mkv".split())
    assert cli("run", "in.mkv", "out.mkv", "--start", "2").status == 0
    assert [(float(c["start_time"]), c["tags"]["title"]) for c in probe("out.mkv")["chapters"]] == [
        (0, "2"),
        (1, "3"),
    ]
    make("-i", "out.mkv", "out.srt")
    assert Path("out.srt").read_text().split() == [
        "1",
        "00:00:00,000",
        "-->",
        "00:00:01,000",
        "kept",
    ]


def test_start_on_frames_that_cannot_seek():
    assert [
        state.time for _, state in Pipeline(((WARM, k / 2) for k in range(9)), start=1, duration=1)
    ] == [1, 1.5]


def moving(count):
    rng, whole = np.random.default_rng(0), lit(scene(400, 300), LAMP)
    return [
        (whole[k // 2 :, k:][:180, :320] * 0.9 + rng.integers(0, 6, (180, 320, 1))).astype("u1")
        for k in range(count)
    ]


@pytest.mark.parametrize(
    ("encoder", "crf", "codec"),
    [
        ("libx264", 26, "h264"),
        ("libx265", 28, "hevc"),
        ("libsvtav1", 40, "av1"),
        ("libvpx-vp9", 38, "vp9"),
    ],
)
@pytest.mark.slow
def test_the_output_is_near_the_input_in_codec_and_size(cli, encoder, crf, codec):
    write_clip("master.mkv", moving(60), "ffv1")
    make("-i", "master.mkv", "-c:v", encoder, "-crf", crf, "-b:v", 0, "in.mp4")
    assert cli("run", "in.mp4", "out.mp4", "--strength", "0").status == 0
    assert streams("out.mp4", "video")[0]["codec_name"] == codec
    assert 0.8 < os.path.getsize("out.mp4") / os.path.getsize("in.mp4") <= 1.5
    said = subprocess.run(
        "ffmpeg -i out.mp4 -i in.mp4 -lavfi ssim -f null -".split(), capture_output=True, text=True
    ).stderr
    assert float(re.search(r"All:([\d.]+)", said)[1]) > 0.985


def test_bitrate(cli):
    write_clip("in.mp4", moving(80) * 2)
    for text, bits in (("300k", 3e5), ("1.2M", 1.2e6)):
        assert cli("run", "in.mp4", "out.mp4", "--bitrate", text, "--overwrite").status == 0
        assert float(streams("out.mp4", "video")[0]["bit_rate"]) == pytest.approx(bits, rel=0.25)
    for wrong in (["fast"], ["8"], ["1M", "--quality", "20"]):
        assert cli("run", "in.mp4", "other.mp4", "--bitrate", *wrong).status == 2


@pytest.mark.parametrize(
    "encoder",
    ["h264_nvenc", "hevc_nvenc", "av1_nvenc", "h264_qsv", "hevc_qsv", "h264_amf", "h264_v4l2m2m"],
)
def test_hardware_encoders(cli, clip, encoder):
    ran = cli("run", clip, "out.mp4", "--codec", encoder)
    if ran.status == 0:
        assert len(read_clip("out.mp4")[0]) == 30
        return
    assert ("hardware" in ran.err, ran.err.count("\n"), os.listdir()) == (True, 1, ["in.mp4"])
    # FFmpeg's own tables know every option and name that we give. PyAV 17 cannot read them.
    if encoder in av.codecs_available and hasattr(av.CodecContext, "supported_options"):
        frame, known = (
            av.VideoFrame(640, 480),
            av.CodecContext.create(encoder, "w").supported_options,
        )
        options = {
            option.name: option for group in (known.generic, known.private) for option in group
        }
        for name, value in (
            tuning.quality(encoder, 20, frame, 30) | tuning.effort(encoder, "slow", True)
        ).items():
            assert value.isdecimal() or value in [choice.name for choice in options[name].choices]
            assert name in options


@pytest.mark.parametrize("output", ["grade.cube", "luts"])
def test_a_lut_for_each_shot(cli, output):
    write_clip("in.mp4", [WARM] * 30 + [OTHER] * 15 + [np.full_like(WARM, 120)] * 6)
    assert cli("export-lut", "in.mp4", "-o", output).status == 0
    assert cli("run", "in.mp4", "ours.mkv", "--two-pass").status == 0
    listing = Path("grade.csv" if "." in output else "luts/shots.csv")
    rows = list(csv.DictReader(listing.read_text().splitlines()))
    assert [(float(row["start"]), float(row["end"])) for row in rows] == [
        (0, 1),
        (1, 1.5),
        (1.5, 1.7),
    ]
    for row in rows:
        make(
            "-i",
            "in.mp4",
            "-vf",
            f"format=gbrp,lut3d={listing.with_name(row['lut'])}",
            "-c:v",
            "ffv1",
            "theirs.mkv",
        )
        theirs, ours = (
            read_clip(n)[0][round(30 * float(row["start"])) + 2] for n in ("theirs.mkv", "ours.mkv")
        )
        assert cast(theirs, ours) < 0.7
    assert "--overwrite" in cli("export-lut", "in.mp4", "-o", output).err


def seconds_of(path):
    return float(probe(path)["format"]["duration"])


@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_an_avi_with_reordered_frames(cli, clip, codec):
    make("-i", clip, "-c:v", codec, "-bf", 2, "-c:a", "mp3", "in.avi")
    assert cli("run", "in.avi", "out.avi").status == 0
    assert len(read_clip("out.avi")[0]) == 30


@pytest.mark.parametrize(("codec", "frames"), [("hevc", 1), ("hevc", 2), ("mpeg2video", 9)])
def test_encoders_with_their_own_ideas_of_time(cli, codec, frames):
    write_clip("in.mp4", [WARM] * frames)
    assert cli("run", "in.mp4", "out.mp4", "--codec", codec).status == 0
    assert read_clip("out.mp4")[1] == pytest.approx(np.arange(frames) / 30, abs=1e-3)


@pytest.mark.parametrize("target", ["out.mov", "out.webm"])
def test_each_channel_keeps_its_place(cli, clip, target):
    sound = "aevalsrc=0|0|sin(2000*t)|0:c=quad:d=1"
    make("-i", clip, *f"-f lavfi -i {sound} -map 0:v -map 1 -c:v copy -c:a flac in.mkv".split())
    assert cli("run", "in.mkv", target).status == 0
    assert streams(target, "audio")[0]["channel_layout"] == "quad"


@pytest.mark.parametrize("target", ["out.avi", "out.flv", "out.ts", "out.y4m"])
def test_a_long_last_frame_where_no_duration_is_stored(cli, reported, target):
    ran = cli("run", reported / "still-ending.mp4", target)
    assert (ran.status, "claimed" in ran.err) == (0, False)
    times = read_clip(target)[1]
    assert max(times) - min(times) == pytest.approx(4.92, abs=0.1)


def test_a_part_of_one_long_frame(cli, reported):
    assert cli("run", reported / "still-ending.mp4", "a.mp4", "--start", 2).status == 0
    assert cli("run", reported / "still-ending.mp4", "b.mp4", "--duration", 2).status == 0
    assert (seconds_of("a.mp4"), seconds_of("b.mp4")) == pytest.approx((2.96, 2), abs=0.05)


def test_a_fast_clip_keeps_its_speed_as_a_gif(cli):
    write_clip("in.mp4", [WARM] * 120, times=[k / 120 for k in range(120)])
    assert "50 frames a second" in cli("run", "in.mp4", "out.gif").err
    assert read_clip("out.gif")[1][-1] == pytest.approx(1, abs=0.03)


def test_a_late_start_brings_no_false_warning(cli, clip):
    make("-i", clip, "-c", "copy", "-output_ts_offset", 20, "in.mkv")
    assert "warning" not in cli("run", "in.mkv", "out.mp4").err


def test_luts_from_a_bare_stream(cli, clip):
    make("-i", clip, "-an", "-c", "copy", "in.h264")
    assert cli("export-lut", "in.h264", "-o", "look.cube").status == 0
    assert Path("look-001.cube").exists()
