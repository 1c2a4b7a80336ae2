"""Driving a camera that applies its gains at another frame than it is said to."""

import numpy as np
import pytest

from streamcc import WhiteBalancer
from tests.helpers import LAMP, angle, linear, mosaic, scene

SENSOR = np.array([0.55, 1, 0.42])
SWITCH = [0] * 30 + [1] * 40
FADE = np.interp(np.arange(70), [20, 50], [0, 1])
BLINK = [0] * 30 + [1] * 10 + [0] * 30


def errors(delays, reported_delay, lamp, pan=0, **settings):
    """For each frame, the angle from a balancer that drives no camera."""
    settings |= {"layout": "bayer_rggb", "black_level": 256, "white_level": 4095}
    driving = WhiteBalancer(**settings)
    idle = WhiteBalancer(**settings)
    rng = np.random.default_rng(0)
    surfaces = 0.6 * linear(scene(200, 90)) * SENSOR
    sent = [np.ones(3)] * 30
    found = []

    def shot(light):
        return np.rint(256 + 3839 * mosaic(light, "rggb").clip(0, 1)).astype("u2")

    for k, share in enumerate(lamp):
        light = surfaces[:, pan * k :][:, :120] * LAMP**share + rng.normal(0, 0.001, (90, 120, 3))
        used = np.round(sent[-1 - delays[k % len(delays)]] * 128) / 128  # as a register holds them
        driving.process(shot(light * used), k / 30, camera_gains=sent[-1 - reported_delay])
        idle.process(shot(light), k / 30)
        sent.append(driving.state.gains)
        found.append(angle(driving.state.illuminant, idle.state.illuminant))
    return np.array(found)


@pytest.mark.parametrize("reported_delay", range(7))
def test_a_misreported_delay(reported_delay):
    assert errors([3], reported_delay, SWITCH).max() < 2
    assert errors([3], reported_delay, FADE, pan=1).max() < 2


@pytest.mark.parametrize("lamp", [SWITCH, FADE, BLINK], ids=["switch", "fade", "blink"])
def test_the_right_delay_is_as_quick_as_no_loop(lamp):
    assert errors([3], 3, lamp).max() < 0.7


@pytest.mark.parametrize("delays", [[1], [12], [25], [3, 3, 4, 4, 4, 3]])
def test_an_unknown_delay_is_found_from_the_gains_last_sent(delays):
    assert errors(delays, 0, SWITCH).max() < 2


def test_a_camera_that_keeps_its_own_gains_is_believed():
    told, plain = (WhiteBalancer(layout="bayer_rggb", estimator="gray-world") for _ in "ab")
    surfaces = 0.5 * linear(scene()) * SENSOR
    for k, share in enumerate([0] * 40 + [1] * 3 + [0] * 10):
        light = surfaces * LAMP**share
        told.process(mosaic(light * (1.2, 1, 1), "rggb").astype("f4"), camera_gains=(1.2, 1, 1))
        plain.process(mosaic(light, "rggb").astype("f4"))
        assert angle(told.state.illuminant, plain.state.illuminant) < 0.5, k
