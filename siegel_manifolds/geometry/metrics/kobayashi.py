"""The Kobayashi metric."""

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_riemannian_metric import ComplexRiemannianMetric

from siegel_manifolds.geometry.frames import Frame, disk_radius
from siegel_manifolds.geometry.metrics.invariant import LargestLength
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import scaled

_TANH = singular.OddFunction.from_derivative(np.tanh, lambda x: 1 - np.tanh(x) ** 2)


class KobayashiMetric(LargestLength, ComplexRiemannianMetric):
    """The distance ``log((1 + r) / (1 - r))``, r being the norm of b after a moves to 0.

    It is the largest entry of the vector-valued distance. Shortest paths are not
    unique for n > 1. `geodesic` takes the paper's, which is straight once the start
    is translated to 0; the one from b to a is in general another curve.

    Parameters
    ----------
    space : SiegelUpperSpace, SiegelPoincareDisk or SiegelKleinDisk
    """

    _straight = True

    def _exp(self, vector: Array, base: Frame) -> Array:
        whitened = base.whiten(vector)
        length = singular.singular_values(whitened)[..., 0]
        return base.from_disk(scaled(_radius_per_length(length), whitened))

    def _log(self, end: Frame, base: Frame) -> Array:
        centred = singular.apply(0.5 * base.log(end), _TANH)
        length = self._dist(base, end)
        tiny = length < 1e-8
        stretch = 2 * tiny + ~tiny * length / anp.tanh(0.5 * length + tiny)
        return base.unwhiten(scaled(stretch, centred))


def _radius_per_length(length: Array) -> Array:
    tiny = length < 1e-8
    return 0.5 * tiny + ~tiny * disk_radius(length) / (length + tiny)
