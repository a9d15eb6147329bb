"""log Z in high precision, from plain bases whose cancellation the digits absorb."""

import mpmath as mp
import numpy as np
from numpy.polynomial import legendre


def _table(entry, n):
    return np.array([[entry(j, k) for k in range(n)] for j in range(n)], object)


def _log_determinant(matrix):
    total = 0
    while len(matrix):
        total += mp.log(abs(matrix[0, 0]))
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0] / matrix[0, 0], matrix[0, 1:])
    return total


def _log_pfaffian(matrix, border):
    if len(matrix) % 2:
        border = np.array(border, object)
        matrix = np.block([[matrix, border[:, None]], [-border, 0]])
    total = 0
    while len(matrix):
        total += mp.log(abs(matrix[0, 1]))
        update = np.outer(matrix[1, 2:] / matrix[0, 1], matrix[0, 2:])
        matrix = matrix[2:, 2:] + update - update.T
    return total


def _bump(rate, s):
    """Integrate exp(rate v - v² / 2s²) over the line."""
    return mp.sqrt(2 * mp.pi) * s * mp.exp((rate * s) ** 2 / 2)


def _spd(n, s):
    bumps = [_bump(k - mp.mpf(n - 1) / 2, s) for k in range(n)]
    erfs = {k: mp.erf(s * k / 2) for k in range(-n, n)}
    return _log_pfaffian(_table(lambda j, k: bumps[j] * bumps[k] * erfs[k - j], n), bumps)


def _hpd(n, s):
    return _log_determinant(_table(lambda j, k: _bump(j + k - n + 1, s), n))


def _real_disk(n, s):
    """The basis is 1 and 2 cosh(k v). In sign(y² - x²), y - x and y + x are independent."""
    bumps = [_bump(k, s) / (1 if k else 2) for k in range(n)]
    erfs = {k: mp.erf(s * k / 2) for k in range(-n, 2 * n)}
    matrix = _table(lambda j, k: bumps[j] * bumps[k] * erfs[k - j] * erfs[k + j], n)
    return _log_pfaffian(matrix, bumps)


def _complex_disk(n, s):
    """That basis on one side, and sinh((k + 1) v) on the other."""
    odd = {k: _bump(k, s) * mp.erf(k * s / mp.sqrt(2)) / 2 for k in range(-n, 2 * n)}
    return _log_determinant(
        _table(lambda j, k: (odd[k + 1 + j] + odd[k + 1 - j]) / (1 if j else 2), n)
    )


def _siegel(n, s):
    """Powers of 2 cosh v - 2. Quadrature is linear, so the cancellation spares its error."""
    nodes, weights = legendre.leggauss(18)
    cardinal = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    running = legendre.legval(nodes, legendre.legint(cardinal, lbnd=-1)).T.tolist()
    half = min(1.5, 2.5 / n**0.5 * max(1, float(s)))
    middles = np.arange(half, n * float(s) + 2 * n**0.5 + 8, 2 * half)
    points = [s * (mp.mpf(middle) + half * node) for middle in middles for node in nodes]
    values = np.array([half * s * mp.sinh(v) * mp.exp(-((v / s) ** 2) / 2) for v in points])
    factors = np.array([4 * mp.sinh(v / 2) ** 2 for v in points])
    running = [list(map(mp.mpf, row)) for row in running]
    weighted, below = [], []
    for _ in range(n):
        weighted.append(values * np.tile(weights, len(middles)))
        total, partial = 0, []
        for panel in values.reshape(len(middles), -1):
            partial += [total + mp.fdot(row, panel) for row in running]
            total += mp.fdot(weights, panel)
        below.append(partial)
        values = values * factors
    ordered = _table(lambda j, k: mp.fdot(below[j], weighted[k]), n)
    return _log_pfaffian(ordered - ordered.T, list(map(mp.fsum, weighted)))


FAMILIES = {  # The integral over ordered radii, the power of a pair, and that of a radius.
    "spd": (_spd, 1, None),
    "hpd": (_hpd, 2, None),
    "real disk": (_real_disk, 1, 0),
    "complex disk": (_complex_disk, 2, 1),
    "siegel": (_siegel, 1, 1),
}


def log_normaliser(family, n, scale):
    """Divide by the same integral in the tangent space, which is Mehta's or Selberg's."""
    integral, beta, single = FAMILIES[family]
    pairs = n * (n - 1) // 2
    lost = 0 if scale > 1 else n * (2 if family == "siegel" else 14)  # Digits, to cancellation.
    with mp.workdps(30 + lost):
        half = mp.mpf(beta) / 2
        flat = mp.fsum(mp.loggamma(1 + j * half) - mp.loggamma(1 + half) for j in range(1, n + 1))
        if single is None:
            dim = n + beta * pairs
            flat += n * mp.log(2 * mp.pi) / 2
        else:
            dim = n * (1 + single) + 2 * beta * pairs
            flat += (n * (single - 1) / 2 + beta * pairs) * mp.log(2)
            flat += mp.fsum(mp.loggamma((single + 1) / 2 + j * half) for j in range(n))
        curved = integral(n, mp.mpf(scale)) + mp.loggamma(n + 1)
        return float(dim * mp.log(2 * mp.pi) / 2 + curved - flat)
