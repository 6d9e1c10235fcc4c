"""The coupled atmosphere and ocean of Molteni et al. (1993), with the variables x, y, z, w, v.

The parameters are sigma, r, b, k, omega, w_star and alpha. Howes (2016, 5.4) prints -omega w in
dw/dt; only -omega v gives the ocean its stated period of 2 pi / omega.
"""

from da_engine.models.kernels import Pointer


def value(n: int, t: float, s: Pointer, p: Pointer, out: Pointer) -> None:
    x, y, z, w, v = s[0], s[1], s[2], s[3], s[4]
    sigma, r, b, k, omega, anomaly, alpha = p[0], p[1], p[2], p[3], p[4], w - p[5], p[6]
    out[0] = sigma * (y - x) + alpha * v
    out[1] = x * (r - z) - y + alpha * w
    out[2] = x * y - b * z
    out[3] = -omega * v - k * anomaly - alpha * y
    out[4] = omega * anomaly - k * v - alpha * x


def tangent(
    n: int, t: float, s: Pointer, p: Pointer, ds: Pointer, dp: Pointer, out: Pointer
) -> None:
    x, y, z, w, v = s[0], s[1], s[2], s[3], s[4]
    dx, dy, dz, dw, dv = ds[0], ds[1], ds[2], ds[3], ds[4]
    sigma, r, b, k, omega, anomaly, alpha = p[0], p[1], p[2], p[3], p[4], w - p[5], p[6]
    dk, domega, danomaly, dalpha = dp[3], dp[4], dw - dp[5], dp[6]
    out[0] = sigma * (dy - dx) + dp[0] * (y - x) + alpha * dv + dalpha * v
    out[1] = dx * (r - z) + x * (dp[1] - dz) - dy + alpha * dw + dalpha * w
    out[2] = dx * y + x * dy - b * dz - dp[2] * z
    out[3] = -omega * dv - domega * v - k * danomaly - dk * anomaly - alpha * dy - dalpha * y
    out[4] = omega * danomaly + domega * anomaly - k * dv - dk * v - alpha * dx - dalpha * x


def adjoint(n: int, t: float, s: Pointer, p: Pointer, g: Pointer, gs: Pointer, gp: Pointer) -> None:
    x, y, z, w, v = s[0], s[1], s[2], s[3], s[4]
    sigma, r, b, k, omega, anomaly, alpha = p[0], p[1], p[2], p[3], p[4], w - p[5], p[6]
    by_anomaly = omega * g[4] - k * g[3]
    gs[0] += -sigma * g[0] + (r - z) * g[1] + y * g[2] - alpha * g[4]
    gs[1] += sigma * g[0] - g[1] + x * g[2] - alpha * g[3]
    gs[2] += -x * g[1] - b * g[2]
    gs[3] += alpha * g[1] + by_anomaly
    gs[4] += alpha * g[0] - omega * g[3] - k * g[4]
    gp[0] += (y - x) * g[0]
    gp[1] += x * g[1]
    gp[2] -= z * g[2]
    gp[3] -= anomaly * g[3] + v * g[4]
    gp[4] += anomaly * g[4] - v * g[3]
    gp[5] -= by_anomaly
    gp[6] += v * g[0] + w * g[1] - y * g[3] - x * g[4]
