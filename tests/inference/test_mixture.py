import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from carfit.inference.mixture import Mixture, student


@pytest.mark.parametrize("df", [3, 199, 200, 3000, 1e6])
def test_student_matches_scipy(df):
    z = np.linspace(-12, 12, 481)
    cdf, density = student(z, df)
    np.testing.assert_allclose(cdf, stats.t.cdf(z, df), atol=2e-10)
    np.testing.assert_allclose(density, stats.t.pdf(z, df), rtol=1e-8)


def normal_blend(slope, scale, df=1e12):
    """Locations `slope` times a standard normal, so that the mixture is nearly normal."""
    u = np.arange(-7, 7, 0.1)
    location = slope * u[:, None]
    return Mixture(special.softmax(-u * u / 2), location, np.full_like(location, scale), df)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(slope=st.floats(0, 5), log_scale=st.floats(-12, 2), p=st.floats(0.001, 0.999))
def test_quantiles_however_narrow_the_components(slope, log_scale, p):
    scale = np.exp(log_scale)
    found = normal_blend(slope, scale).quantile(p)[0]
    assert special.ndtr(found / np.hypot(slope, scale)) == pytest.approx(p, abs=1e-6)


@pytest.mark.parametrize("df", [7, 98, 3000, 90_000])
@pytest.mark.parametrize("scale", [1e-5, 0.2, 0.8])
def test_sd_of_exp_over_the_central_mass(df, scale):
    mixture = Mixture(np.ones(1), np.array([[0.3]]), np.array([[scale]]), df)
    reach = stats.t.isf(5e-7, df)
    z = np.linspace(-reach, reach, 20_001)
    weights = stats.t.pdf(z, df) / integrate.simpson(stats.t.pdf(z, df), x=z)
    values = np.exp(0.3 + scale * z)
    mean = integrate.simpson(weights * values, x=z)
    sd = np.sqrt(integrate.simpson(weights * (values - mean) ** 2, x=z))
    assert mixture.sd_of_exp(1e-6)[0] == pytest.approx(sd, rel=1e-3)


def test_a_vast_component_of_no_weight_leaves_the_sd_of_exp_alone():
    scale = np.array([[0.3], [1e12]])
    mixed, alone = (
        Mixture(np.array(weights), 0 * scale[: len(weights)], scale[: len(weights)], 20)
        for weights in ([1 - 1e-12, 1e-12], [1.0])
    )
    np.testing.assert_allclose(mixed.sd_of_exp(1e-6), alone.sd_of_exp(1e-6), rtol=1e-5)
