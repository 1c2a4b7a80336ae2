"""The sound that goes with a part of a clip."""

from streamcc.sinks.video.tracks import Tracks
from tests.helpers import scene, sound_packets, write_clip


def test_a_first_packet_with_no_time_is_left_out_after_a_start(cli, monkeypatch):
    write_clip("in.mkv", [scene()] * 30, sound="flac")
    assert cli("run", "in.mkv", "timed.mkv", "--start", "0.5").status == 0
    read = Tracks._read

    def first_without_time(tracks):
        packets = read(tracks)
        first = next(packets)
        first.pts = first.dts = None
        yield first
        yield from packets

    monkeypatch.setattr(Tracks, "_read", first_without_time)
    assert cli("run", "in.mkv", "untimed.mkv", "--start", "0.5").status == 0
    assert sound_packets("untimed.mkv") == sound_packets("timed.mkv") != []
