import numpy as np
import pytest

from streamcc.calibration import chart
from streamcc.core.color import difference, spaces, temperature, transfer
from tests.helpers import SRGB_TO_XYZ, chart_srgb, colour


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("srgb", colour.models.eotf_sRGB),
        ("hlg", colour.models.oetf_inverse_BT2100_HLG),
        ("pq", lambda x: colour.models.eotf_ST2084(x) / 10000),
    ],
)
def test_transfer_curves(name, oracle):
    x = np.linspace(0.001, 1, 200)
    np.testing.assert_allclose(transfer.decode(x, name), oracle(x), rtol=1e-6)
    np.testing.assert_allclose(transfer.encode(oracle(x), name), x, atol=1e-6)


def test_delta_e():
    a, b = np.random.default_rng(0).uniform((0, -90, -90), (100, 90, 90), (2, 2000, 3))
    np.testing.assert_allclose(difference.delta_e_2000(a, b), colour.delta_E(a, b), atol=1e-6)


@pytest.mark.parametrize("kelvin", [2000, 2856, 4500, 6504, 12000])
@pytest.mark.parametrize("tint", [-15, 0, 15])
def test_kelvin(kelvin, tint):
    xyz = temperature.kelvin_to_xyz(kelvin, tint)
    found, duv = colour.temperature.uv_to_CCT_Ohno2013(colour.xy_to_UCS_uv(colour.XYZ_to_xy(xyz)))
    assert 1e6 / found == pytest.approx(1e6 / kelvin, abs=3)
    assert 1000 * duv == pytest.approx(tint + 1.6, abs=1.8)
    assert temperature.xyz_to_kelvin(xyz) == pytest.approx((kelvin, tint), rel=0.003, abs=0.1)


def test_spaces_and_chart():
    np.testing.assert_allclose(spaces.SRGB_TO_XYZ, SRGB_TO_XYZ, atol=1e-9)
    np.testing.assert_allclose(chart.published_xyz(), chart_srgb() @ SRGB_TO_XYZ.T, atol=5e-4)
