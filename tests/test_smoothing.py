import json

import numpy as np
import pytest

from benchmarks import steadiness
from streamcc import Estimate, Pipeline, WhiteBalancer
from tests.helpers import LAMP, ROOT, angle, lit, scene

SCENE, WARM = scene(), lit(scene(), LAMP)
OTHER = lit(np.rot90(scene(120, 160)), (0.55, 0.75, 1))
GRASS = np.random.default_rng(0).normal(1, 0.15, (120, 160, 1)).clip(0.5, 1.5) * (70, 130, 40)


def track(*parts, rate=30, balancer=None, **keywords):
    """The light after each frame, for pictures each shown for some seconds."""
    balancer, lights = balancer or WhiteBalancer(order="rgb", **keywords), []
    for picture, seconds in parts:
        for _ in range(round(seconds * rate)):
            balancer.process(np.asarray(picture, np.uint8), len(lights) / rate)
            lights.append(balancer.state.illuminant)
    return np.array(lights)


def alone(picture, **keywords):
    return track((picture, 0.1), **keywords)[0]


@pytest.mark.parametrize("rate", [10, 60])
def test_exponential_goes_by_elapsed_time(rate):
    answers = iter([(1, 1, 1)] + [LAMP] * rate)
    lights = track(
        (SCENE, 1 + 1 / rate),
        rate=rate,
        smoother="exponential",
        smoothing=0.5,
        estimator=lambda _: next(answers),
    )
    assert angle(lights[-1], LAMP ** (1 - np.exp(-2))) < 1e-3


def test_the_first_frame_is_corrected_at_once():
    lights = track((WARM, 2))
    assert angle(lights[0]) > 12
    assert angle(lights, lights[0]).max() < 0.01


@pytest.mark.parametrize("pair", [(SCENE, WARM, LAMP), (WARM, SCENE, 1 / LAMP)])
def test_a_lamp_is_followed_at_once_and_for_good(pair):
    lights = track((pair[0], 2), (pair[1], 8))
    assert angle(lights[75:], lights[59] * pair[2]).max() < 0.2 * angle(LAMP)


def test_a_lamp_that_fades_in_is_followed():
    lights = track(
        (SCENE, 1), *((lit(SCENE, LAMP ** (k / 45)), 1 / 30) for k in range(46)), (WARM, 0.3)
    )
    assert angle(lights[-1], lights[0] * LAMP) < 0.2 * angle(LAMP)


@pytest.mark.parametrize("estimator", ["auto", "gray-world"])
@pytest.mark.parametrize("color", steadiness.OBJECTS.values())
def test_an_object_moves_nothing(estimator, color):
    lights = track(
        (WARM, 2), (steadiness.covered(WARM, color, 0.5), 5), (WARM, 1), estimator=estimator
    )
    assert angle(lights, lights[59]).max() <= 1


@pytest.mark.parametrize("gain", [0.4, 1.6])
def test_exposure_moves_nothing(gain):
    lights = track((lit(SCENE, LAMP * 0.6), 2), (lit(SCENE, LAMP * 0.6 * gain), 4))
    assert angle(lights, lights[0]).max() < 0.5


def test_a_slow_drift_is_followed():
    drift = ((lit(SCENE, LAMP ** (k / 300)), 0.1) for k in range(301))
    lights = track((SCENE, 2), *drift, (WARM, 3), rate=10)
    assert angle(lights[-1], alone(WARM)) < 2.5
    assert angle(lights[1:], lights[:-1]).max() < 0.3


def test_a_cut_starts_afresh():
    assert angle(track((WARM, 2), (OTHER, 0.1))[60], alone(OTHER)) < 0.01


@pytest.mark.parametrize(
    "passing",
    [
        lit(SCENE, (2.5, 2.6, 3)),
        np.full_like(SCENE, 255),
        steadiness.covered(WARM, (200, 140, 110), 1),
        steadiness.covered(WARM, (200, 140, 110), 0.8),
    ],
    ids=["flash", "white", "hand", "most of a hand"],
)
def test_a_flash_or_a_hand_is_no_cut(passing):
    lights = track((WARM, 2), (passing, 0.2), (WARM, 1))
    assert angle(lights, lights[0]).max() < 0.5


def test_a_wrong_start_does_not_stick():
    lights = track(
        (steadiness.covered(SCENE, (40, 70, 180), 0.5), 1), (SCENE, 20), estimator="gray-world"
    )
    right = alone(SCENE, estimator="gray-world")
    assert angle(lights[0], right) > 10
    assert angle(lights[-1], right) < 1


@pytest.mark.parametrize("estimator", ["auto", "pca", "gray-world"])
def test_grass_is_not_turned_gray(estimator):
    result = (
        WhiteBalancer(estimator=estimator, order="rgb").process(GRASS.astype("u1")).mean((0, 1))
    )
    assert result[1] > 1.5 * max(result[0], result[2])


@pytest.mark.parametrize("smoother", ["adaptive", "exponential"])
def test_empty_frames_hold_and_never_poison(smoother):
    balancer = WhiteBalancer(order="rgb", smoother=smoother)
    frames = [
        WARM,
        WARM * 0,
        WARM * 0 + 255,
        WARM * np.uint8([1, 0, 0]),
        np.full(WARM.shape, np.nan, "f4"),
        WARM,
    ]
    for frame in frames:
        for _ in range(20):
            balancer.process(frame)
        assert angle(balancer.state.illuminant, alone(WARM)) < 0.01


def test_doubtful_estimates_count_for_less():
    def run(confidence):
        answers = iter([Estimate(np.ones(3))] + [Estimate(LAMP, confidence)] * 30)
        return angle(track((SCENE, 1), estimator=lambda _: next(answers))[-1])

    assert run(0.0) < 1e-3 < run(0.15) < 0.7 * run(1.0)


def test_lock_once_and_settled():
    balancer = WhiteBalancer(order="rgb", once=True)
    balancer.process(WARM)
    assert not balancer.state.settled
    track((WARM, 1), balancer=balancer)
    assert balancer.state.locked and balancer.state.settled
    before = balancer.process(SCENE)
    track((OTHER, 1), balancer=balancer)
    np.testing.assert_array_equal(balancer.process(SCENE), before)
    balancer.unlock()
    assert angle(track((OTHER, 15), balancer=balancer)[-1], alone(OTHER)) < 3


@pytest.mark.parametrize("locked", [False, True])
def test_state_is_saved_and_restored(locked):
    first, second = (
        WhiteBalancer(order="rgb", estimator="auto", tone_balance=True) for _ in range(2)
    )
    track((SCENE, 1), (WARM, 1), balancer=first)
    if locked:
        first.lock()
    second.restore_state(json.loads(json.dumps(first.save_state())))
    assert second.state.locked == locked
    np.testing.assert_allclose(second.process(WARM), first.process(WARM), atol=0 if locked else 1)


def test_a_version_1_state_still_opens():
    state, balancer = (
        json.loads((ROOT / "tests/fixtures/state-v1.json").read_text()),
        WhiteBalancer(),
    )
    balancer.restore_state(state)
    assert balancer.state.locked
    assert angle(balancer.state.illuminant, LAMP) < 1e-4
    for damage, hint in (
        ({"version": 2}, "newer"),
        ({"light": [np.nan, 0]}, "light"),
        ({"format": 1}, "format"),
    ):
        with pytest.raises(ValueError, match=hint):
            balancer.restore_state(state | damage)


def test_two_passes_have_no_lag():
    hidden = steadiness.covered(WARM, (40, 70, 180), 0.5)
    frames = [hidden] * 10 + [WARM] * 80 + [OTHER] * 30
    balancer = WhiteBalancer(order="rgb", estimator="gray-world")
    lights = np.array(
        [state.illuminant for _, state in Pipeline(frames, balancer=balancer, two_pass=True)]
    )
    assert angle(lights[:90], alone(WARM, estimator="gray-world")).max() < 0.5
    assert angle(lights[90:], alone(OTHER, estimator="gray-world")).max() < 0.1


@pytest.mark.parametrize("name", steadiness.CLIPS)
def test_real_footage(data, name):
    speed, wander = steadiness.speed_and_wander(steadiness.ours, name)
    assert speed <= 1.5
    assert wander <= 1 or name not in steadiness.FIXED
    assert steadiness.rate_difference(steadiness.ours, name) <= 0.3
    if name not in steadiness.CUTS:
        assert steadiness.lamp_removed(steadiness.ours, name) >= 80
        assert (
            max(
                steadiness.object_move(steadiness.ours, name, c)
                for c in steadiness.OBJECTS.values()
            )
            <= 1
        )
