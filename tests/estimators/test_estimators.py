from importlib import resources

import numpy as np
import pytest

from benchmarks.accuracy import tone_picture
from streamcc import Estimate, StreamccError, WhiteBalancer, estimate_illuminant
from streamcc.apps.analysis import evaluate
from streamcc.core.settings.names import ESTIMATORS
from streamcc.estimators.learned import network
from tests.helpers import LAMP, angle, chart_picture, chart_srgb, linear, lit, scene

ALL = [
    *ESTIMATORS,
    "block:form=white-patch",
    "block:form=gray-world",
    "gray-edge:order=2,sigma=1",
    "shades-of-gray:p=2.5,sigma=2",
]
SENSOR = np.random.default_rng(1).uniform(0.05, 0.9, (64, 64, 3)).astype("f4") * LAMP.astype("f4")


def estimate(rgb, name, **keywords):
    return estimate_illuminant(rgb, name, order="rgb", **keywords)


@pytest.mark.parametrize("name", ALL)
def test_contract(name):
    flat = [np.full((40, 40, 3), color, np.uint8) for color in (0, 255, (40, 150, 30), (200, 0, 0))]
    odd = [
        np.array([[[90, 80, 70]]], np.uint8),
        np.full((9, 9, 3), np.nan, "f4"),
        np.full((9, 9, 3), np.inf, "f4"),
    ]
    results = [estimate(image, name) for image in flat + odd]
    results.append(estimate(scene(), name, mask=np.zeros((120, 160), bool)))
    for result in results:
        assert result.confidence == 0
        assert np.isfinite(result.illuminant).all()


@pytest.mark.parametrize("name", ALL)
def test_finds_a_lamp(name):
    result = estimate(lit(chart_picture(chart_srgb().clip(0) * 0.8), LAMP), name)
    assert angle(result.illuminant, LAMP) < 0.5 * angle(LAMP)
    assert 0.1 < result.confidence <= 1


@pytest.mark.parametrize("name", ALL)
def test_bars_regions_and_masks(name):
    picture = lit(scene(320, 180), LAMP)
    plain = estimate(picture, name).illuminant
    assert (
        angle(estimate(np.pad(picture, ((30, 30), (0, 0), (0, 0))), name).illuminant, plain) < 0.01
    )
    beside = [
        np.hstack([picture, np.full_like(picture, color)]) for color in ((20, 60, 200), (9, 200, 9))
    ]
    assert angle(estimate(beside[0], name, region=(0, 0, 320, 180)).illuminant, plain) < 0.01
    mask = np.tile(np.arange(640) < 320, (180, 1))
    np.testing.assert_array_equal(
        *(estimate(image, name, mask=mask).illuminant for image in beside)
    )


def _pca(p):
    order = np.argsort(p @ p.mean(0))
    return abs(np.linalg.svd(p[np.r_[order[:143], order[-143:]]], full_matrices=False)[2][0])


def _edges(p):
    return np.hypot(*np.gradient(p.reshape(64, 64, 3), axis=(0, 1)))[1:-1, 1:-1].mean((0, 1))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("gray-world", lambda p: p.mean(0)),
        ("white-patch", lambda p: p.max(0)),
        ("shades-of-gray", lambda p: (p**4).mean(0) ** 0.25),
        ("gray-edge", _edges),
        ("pca", _pca),
    ],
)
def test_formulas(name, formula):
    assert (
        angle(estimate(SENSOR, name, transfer="linear").illuminant, formula(SENSOR.reshape(-1, 3)))
        < 0.03
    )


@pytest.mark.parametrize("model", ["camera", "linear", "sensor"])
def test_network_agrees_with_numpy(model):
    with (
        resources.files("streamcc.estimators.learned")
        .joinpath(f"weights_{model}.npz")
        .open("rb") as file
    ):
        assert len(file.read()) < 500_000
        file.seek(0)
        w = {key: array.astype(float) for key, array in np.load(file).items()}
    features = np.random.default_rng(0).normal(0, 0.5, (4096, 7)).astype("f4")
    x, pools, context = features, [], [0.2, -0.3, 1, 0, 0]
    for depth in range(5):
        weights = w[f"local{depth}"]
        x = np.maximum(x.reshape(-1, len(weights)) @ weights + w[f"local{depth}_bias"], 0)
        if depth in (2, 4):
            pools += [x.mean(0), x.max(0) / 4]
    x = np.concatenate([*pools, 2 * np.array(context)])
    for depth in range(3):
        x = (np.maximum(x, 0) if depth else x) @ w[f"whole{depth}"] + w[f"whole{depth}_bias"]
    np.testing.assert_allclose(network.run(features, context, model), x, rtol=1e-3, atol=1e-3)


def test_own_estimator():
    class Mine:
        def estimate(self, thumbnail):
            return Estimate(thumbnail.linear_rgb[thumbnail.valid].mean(0), 0.9)

    assert (
        angle(estimate(scene(), Mine()).illuminant, estimate(scene(), "gray-world").illuminant)
        < 0.01
    )
    assert estimate(scene(), lambda thumbnail: (np.nan, 1, 1)).confidence == 0
    with pytest.raises(StreamccError, match="three numbers"):
        estimate(scene(), lambda thumbnail: "warm")


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("grey-world", "gray-world"),
        ("pca:percnt=3", "percent"),
        ("pca:percent=x", "number"),
        ("auto:x=1", "no parameters"),
        ("gray-edge:order=3", "1 or 2"),
    ],
)
def test_bad_names(name, hint):
    with pytest.raises(ValueError, match=hint):
        WhiteBalancer(estimator=name)


@pytest.mark.parametrize("estimator", [None, "gray-world"])
def test_tone_balance_mends_a_gradient_without_bands(estimator):
    x = np.tile(np.linspace(0, 1, 1024), (64, 1))
    picture = np.rint(255 * np.stack([x**0.85, x, x**1.1], -1)).astype("u1")
    row = (
        WhiteBalancer(tone_balance=True, estimator=estimator, order="rgb")
        .process(picture)[0]
        .astype(int)
    )
    assert np.ptp(row, axis=1).mean() < 0.2 * np.ptp(picture[0].astype(int), axis=1).mean()
    assert abs(np.diff(row[20:960], axis=0)).max() <= 2


def test_tone_curves_are_smoothed():
    x = np.tile(np.linspace(0, 1, 256), (64, 1))
    first, second = (np.rint(255 * np.stack([x**p, x, x], -1)).astype("u1") for p in (1, 0.85))
    balancer = WhiteBalancer(tone_balance=True, order="rgb")
    balancer.process(first)
    left = [angle(linear(balancer.process(second))[0, 100]) for _ in range(120)]
    assert left[0] > 0.9 * angle(linear(second)[0, 100])
    assert left[-1] < 0.2 * left[0]


def test_tone_balance_on_the_chart_scene(data):
    before, after = tone_picture()
    assert before == pytest.approx(9.7, abs=0.3)
    assert after <= 2


def test_scores_on_sensor_data(data):
    plain = {
        "gray-world": 4.70,
        "white-patch": 4.97,
        "shades-of-gray": 3.97,
        "gray-edge": 3.88,
        "pca": 3.66,
        "planck": 4.05,
        "block": 4.45,
        "block:form=white-patch": 4.13,
        "block:form=gray-world": 4.38,
    }
    scores = evaluate.score(evaluate.read_labels(data / "raw/gehler/labels.csv"), [*plain, "auto"])
    means = {name: score.recovery_degrees.mean() for name, score in scores.items()}
    assert all(means[name] <= limit + 0.1 for name, limit in plain.items()), means
    assert means["auto"] == min(means.values())


@pytest.mark.parametrize(("name", "limit"), [("daylight", 3.8), ("preset", 4.4), ("correct", 1.4)])
def test_auto_on_rendered_pictures(data, name, limit):
    labels = evaluate.read_labels(data / "rendered" / name / "labels.csv")
    errors, _, confidence, _ = evaluate.score(labels, ["auto"])["auto"]
    sure = confidence > np.median(confidence)
    assert errors.mean() <= limit
    assert errors[sure].mean() < 0.8 * errors[~sure].mean()
