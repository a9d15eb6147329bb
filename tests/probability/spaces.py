"""Every kind of space that has Gaussians, each with a mean away from its origin."""

from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

import siegel_manifolds as sm
from tests.catalogue import RIEMANNIAN, make, sample, sample_for

NAMES = [
    *RIEMANNIAN,
    "spd-affine",
    "hpd-affine",
    "spd-log-euclidean",
    "autoregressive",
    "real autoregressive",
    "multiscale",
    "scaled",
    "product",
]


def space_and_mean(name, seed=0):
    if name in RIEMANNIAN or name == "multiscale":
        space = make(name, 2)
    elif name == "scaled":
        space = sm.SiegelUpperSpace(2)
        space.equip_with_metric(ScalarProductMetric(space, 3.0))
    elif name == "product":
        factors = [sm.get_space(each, 2) for each in ("spd-log-euclidean", "spd-affine")]
        return ProductManifold(factors, point_ndim=3), sample_for("spd-affine", 2, 2, seed, 0.5)
    elif "autoregressive" in name:
        space = sm.AutoregressiveSpace(2, 1)
    else:
        space = sm.get_space(name, 2)
    mean = sample(space, 1, seed, 0.5)[0]
    return space, mean.real.copy() if name.startswith("real") else mean


def features_at(space, mean):
    return sm.TangentFeatures(space).fit(mean[None])
