import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from da_engine.models import build_model
from da_engine.models.base import Drive
from da_engine.models.qg.inversion import Inversion
from da_engine.models.qg.vorticity import vorticity_change
from da_engine.spec.qg import QuasiGeostrophic
from tests.support.conformance import assert_close, conformance

UNITLESS = {
    "kind": "qg",
    "dx": 0.9,
    "dt": 0.05,
    "parameters": {
        "coriolis": 1,
        "beta": 0.5,
        "reduced_gravity": 2,
        "upper_depth": 1,
        "lower_depth": 3,
        "viscosity": 0.1,
    },
}
TestChannel = conformance(
    {"prime": UNITLESS | {"nx": 13, "ny": 9}, "smallest": UNITLESS | {"nx": 4, "ny": 4}}
)


def channel(nx=33, ny=17, dx=10_000, dt=3600, **parameters):
    return QuasiGeostrophic(kind="qg", nx=nx, ny=ny, dx=dx, dt=dt, parameters=parameters)


def run(spec, psi, steps):
    X = psi.reshape(-1, 2 * spec.ny * spec.nx).copy()
    drive = Drive(np.array([list(spec.parameter_values.values())]), X[:0])
    assert build_model(spec, ()).advance(X, drive, 0, steps) == steps
    return X.reshape(psi.shape)


def stretching(spec):
    p = spec.parameter_values
    depths = np.array([p["upper_depth"], p["lower_depth"]])
    return p["coriolis"] ** 2 / p["reduced_gravity"] / depths, depths


def laplacian(a):
    """Of (..., ny, nx), by mirroring: the zonal mean as it is, eddies with the other sign."""
    mean = a.mean(axis=-1, keepdims=True)
    rows = np.concatenate([(2 * mean - a)[..., 1:2, :], a, (2 * mean - a)[..., -2:-1, :]], axis=-2)
    return rows[..., 2:, :] + rows[..., :-2, :] + np.roll(a, 1, -1) + np.roll(a, -1, -1) - 4 * a


def invariants(spec, psi):
    """Energy, each layer's potential enstrophy, and the mass of the upper layer."""
    (F, depths), dx = stretching(spec), spec.dx
    area = np.r_[0.5, np.ones(spec.ny - 2), 0.5][:, None]
    u, v = np.diff(psi, axis=1) / dx, (np.roll(psi, 1, 2) - psi) / dx
    kinetic = depths @ ((u**2).sum(axis=(1, 2)) + (v**2).sum(axis=(1, 2)))
    potential = depths[0] * F[0] * (area * (psi[0] - psi[1]) ** 2).sum()
    y = dx * (np.arange(spec.ny) - (spec.ny - 1) / 2)[:, None]
    q = laplacian(psi) / dx**2 + F[:, None, None] * (psi[::-1] - psi)
    q += spec.parameter_values["beta"] * y
    enstrophy = (area * q**2).sum(axis=(1, 2))
    return np.array([kinetic + potential, *enstrophy, (area * (psi[0] - psi[1])).sum()])


def eddying(spec):
    """The jet, with noise at every scale and up to the walls."""
    psi = spec.usual_start().reshape(2, spec.ny, spec.nx) + np.array([2000, 0])[:, None, None]
    psi[:, 1:-1] += np.random.default_rng(0).normal(0, 500, psi[:, 1:-1].shape)
    return psi


def wave(spec, zonal, meridional):
    """exp(i k x) sin(m y), and k and m."""
    k = 2 * np.pi * zonal / (spec.nx * spec.dx)
    m = np.pi * meridional / ((spec.ny - 1) * spec.dx)
    x, y = spec.dx * np.arange(spec.nx), spec.dx * np.arange(spec.ny)[:, None]
    return np.exp(1j * k * x) * np.sin(m * y), k, m


def amplitude(psi, shape):
    return 2 * (psi * shape.conj()).sum(axis=(-2, -1)) / (abs(shape) ** 2).sum()


@pytest.mark.parametrize("is_baroclinic", [False, True])
@pytest.mark.parametrize(("zonal", "meridional"), [(1, 1), (2, 1), (1, 2)])
def test_rossby_waves_follow_their_dispersion_relation(is_baroclinic, zonal, meridional):
    errors = []
    for cells in (16, 32):
        spec = channel(2 * cells, cells + 1, 640_000 / cells, dt=36_000, viscosity=0)
        (F, _), beta = stretching(spec), spec.parameter_values["beta"]
        shape, k, m = wave(spec, zonal, meridional)
        layers = np.array([F[0], -F[1]]) / F.sum() if is_baroclinic else np.ones(2)
        end = run(spec, layers[:, None, None] * shape.real, 20)
        turn = amplitude(end, shape) / layers
        assert_allclose(abs(turn), 1, rtol=1e-8)
        frequency = -np.angle(turn) / (20 * spec.dt)
        errors.append(frequency / (-beta * k / (k**2 + m**2 + is_baroclinic * F.sum())) - 1)
        # The same relation for centred differences; Arakawa's also averages v over three rows.
        squares = sum((2 * np.sin(w * spec.dx / 2) / spec.dx) ** 2 for w in (k, m))
        discrete = -beta * np.sin(k * spec.dx) / spec.dx / (squares + is_baroclinic * F.sum())
        assert_allclose(frequency, discrete * (2 + np.cos(m * spec.dx)) / 3, rtol=1e-6)
    assert abs(errors[1]).max() < 0.01
    assert_allclose(errors[0] / errors[1], 4, rtol=0.05)


def test_viscosity_damps_a_wave_at_its_rate():
    spec = channel(64, 33, viscosity=1000, beta=0)
    shape, k, m = wave(spec, 2, 1)
    left = amplitude(run(spec, np.stack([shape.real] * 2), 100), shape)
    assert_allclose(-np.log(abs(left)) / (100 * spec.dt), 1000 * (k**2 + m**2), rtol=0.005)


def test_a_shear_is_unstable_at_the_rate_of_phillips():
    spec = channel(48, 49, 5000, viscosity=0, upper_depth=1000, lower_depth=1000, beta=0)
    (F, _), shear = stretching(spec)[0], 0.5
    shape, k, m = wave(spec, 1, 1)
    squares = k**2 + m**2
    expected = k * shear / 2 * np.sqrt((2 * F - squares) / (2 * F + squares))
    flow = -shear / 2 * spec.dx * np.arange(spec.ny)[:, None] * np.array([1, -1])[:, None, None]
    early = run(spec, flow + 1e-3 * shape.real, 300)
    growth = amplitude(run(spec, early, 50), shape) / amplitude(early, shape)
    assert_allclose(np.log(abs(growth)) / (50 * spec.dt), expected, rtol=0.02)


def test_without_viscosity_only_the_time_step_changes_energy_and_enstrophy():
    drifts = []
    for dt in (1800, 900):
        spec = channel(dt=dt, viscosity=0)
        start = eddying(spec)
        end = run(spec, start, 360_000 // dt)
        assert (end - start).std() > 0.1 * start.std()
        drifts.append(abs(invariants(spec, end) / invariants(spec, start) - 1))
    assert drifts[1][:3].max() < 1e-6
    assert (drifts[1][:3] < drifts[0][:3] / 15).all()
    assert drifts[1][3] < 1e-12


def test_viscosity_takes_energy_and_keeps_mass():
    spec = channel()
    before, after = (invariants(spec, run(spec, eddying(spec), steps)) for steps in (0, 50))
    assert after[0] < 0.95 * before[0]
    assert after[3] == pytest.approx(before[3], rel=1e-12)


def test_the_jacobian_converges_to_that_of_calculus_at_second_order():
    errors = []
    for cells in (32, 64):
        h = np.pi / cells
        x, y = h * np.arange(2 * cells)[:, None], h * np.arange(cells + 1)
        # With psi = a + b and zeta = -2 a - 5 b, J(psi, zeta) = -3 J(a, b).
        psi = np.sin(x) * np.sin(y) + np.cos(x) * np.sin(2 * y)
        jacobian = np.cos(x) ** 2 * np.sin(y) * 2 * np.cos(2 * y)
        jacobian += np.sin(x) ** 2 * np.cos(y) * np.sin(2 * y)
        out, zero = np.empty((1, 2, *psi.shape)), np.zeros(1)
        vorticity_change(np.array([[psi, psi]]), np.zeros((1, 2)), zero, zero, out)
        errors.append(abs(out[0] / h**4 - 3 * jacobian)[..., 1:-1].max())
        # J grows in proportion to y there, and a wall's weight is centred a third of a cell in.
        for wall, inner in (0, 1), (-1, -2):
            assert_allclose(out[0, ..., wall] / h**4, jacobian[:, inner].mean(), rtol=0.01)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("nx", "ny"), [(4, 4), (7, 12), (16, 9), (257, 129)])
def test_the_inversion_undoes_the_potential_vorticity(nx, ny):
    rng = np.random.default_rng(nx)
    F, psi = rng.uniform(0.001, 2, (3, 2)), rng.normal(size=(3, 2, ny, nx))
    psi[:, :, [0, -1]] = psi[:, :, [0, -1], :1]
    q = laplacian(psi) + F[:, :, None, None] * (psi[:, ::-1] - psi)
    found = q.swapaxes(2, 3).copy()
    Inversion(F, nx, ny).solve(found)
    constant = found.swapaxes(2, 3) - psi
    assert np.ptp(constant, axis=(1, 2, 3)).max() < 1e-10


def test_walls_are_levelled_and_stay_level():
    spec = channel()
    psi = eddying(spec)
    ragged = psi.copy()
    ragged[:, [0, -1]] += 300 * np.sin(2 * np.pi * np.arange(spec.nx) / spec.nx)
    end = run(spec, ragged, 10)
    assert_close(end, run(spec, psi, 10), 1e-12)
    assert_array_equal(np.ptp(end[:, [0, -1]], axis=2), 0)


def test_members_in_different_blocks_keep_their_own_drive():
    spec, rng = channel(), np.random.default_rng(0)
    model, X = build_model(spec, ()), np.tile(spec.usual_start(), (60, 1))
    parameters = list(spec.parameter_values.values()) * rng.uniform(0.8, 1.2, (60, 6))
    forcing, alone = rng.normal(0, 0.01, X.shape), X[-1:].copy()
    model.advance(X, Drive(parameters, forcing), 0, 3)
    model.advance(alone, Drive(parameters[-1:], forcing[-1:]), 0, 3)
    assert_close(X[-1:], alone, 1e-13)


def test_a_tendency_bias_is_a_rate_of_change_of_the_streamfunction():
    spec = channel()
    X = np.zeros((1, spec.layout().size))
    zonal = np.random.default_rng(0).normal(size=(1, 2 * spec.ny)).repeat(spec.nx, axis=1)
    parameters = np.array([list((spec.parameter_values | {"viscosity": 0}).values())])
    build_model(spec, ()).advance(X, Drive(parameters, zonal), 0, 2)
    assert_close(X, 2 * spec.dt * zonal, 1e-10)


def test_the_usual_values_resolve_the_deformation_radius():
    spec = QuasiGeostrophic(kind="qg")
    assert spec.layout().size == 257 * 129 * 2
    assert stretching(spec)[0].sum() ** -0.5 > 4 * spec.dx


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"reduced_gravity": 0}, "parameters.reduced_gravity"),
        ({"lower_depth": -1}, "parameters.lower_depth"),
        ({"coriolis": 0}, "parameters.coriolis"),
        ({"viscosity": -1}, "parameters.viscosity"),
        ({"dx": 5}, "dt: is unstable above 0.0869 s"),
    ],
)
def test_values_that_cannot_be_stepped_are_refused(changes, field):
    with pytest.raises(ValidationError, match=field):
        channel(**changes)
