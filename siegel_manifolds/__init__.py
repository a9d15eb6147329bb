"""Siegel's upper space and disks for geomstats, with certified smallest enclosing balls.

The names in ``__all__`` and the module `siegel_manifolds.visualization` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from siegel_manifolds import _quiet_import  # noqa: F401
from siegel_manifolds.geometry.autoregressive.metric import AutoregressiveMetric
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace
from siegel_manifolds.geometry.geoopt_manifold import geoopt_manifold
from siegel_manifolds.geometry.maps import CayleyMap, PoincareToKlein, convert, cross_ratio
from siegel_manifolds.geometry.metrics.finsler import SiegelFinslerMetric
from siegel_manifolds.geometry.metrics.hilbert import HilbertMetric
from siegel_manifolds.geometry.metrics.kobayashi import KobayashiMetric
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.geometry.metrics.thompson import SPDThompsonMetric
from siegel_manifolds.geometry.spaces import SiegelKleinDisk, SiegelPoincareDisk, SiegelUpperSpace
from siegel_manifolds.geometry.symplectic import SymplecticGroup
from siegel_manifolds.learning.common import old_pickles as _old_pickles
from siegel_manifolds.learning.registry import available_metrics, get_space, register_metric
from siegel_manifolds.learning.vantage_point import VantagePointTree
from siegel_manifolds.linalg.power import deflation, operator_norm, power_method
from siegel_manifolds.linalg.takagi import takagi
from siegel_manifolds.signals.covariances import shrink_covariances

if TYPE_CHECKING:
    from siegel_manifolds.centers.means import frechet_mean, geometric_median
    from siegel_manifolds.centers.minimax import minimax_center
    from siegel_manifolds.kernels.precompile import compile_kernels
    from siegel_manifolds.learning.classifier import MinimaxClassifier
    from siegel_manifolds.learning.clustering import KCenters
    from siegel_manifolds.learning.embedding import MetricEmbedding
    from siegel_manifolds.learning.explanation import split_squared_distance
    from siegel_manifolds.learning.features import SiegelFeatures
    from siegel_manifolds.learning.kmeans import KMeans
    from siegel_manifolds.learning.minimax import MinimaxCenter
    from siegel_manifolds.learning.monitor import Monitor
    from siegel_manifolds.learning.nearest_mean import NearestMean
    from siegel_manifolds.learning.recentering import Recentering
    from siegel_manifolds.learning.reflection import MultiscaleFeatures, ReflectionCoefficients
    from siegel_manifolds.learning.transformers import PairwiseDistances, TangentFeatures
    from siegel_manifolds.monitoring.episodes import Alarm
    from siegel_manifolds.probability.gaussians import RiemannianGaussian, WrappedGaussian
    from siegel_manifolds.probability.mixture import GaussianMixture
    from siegel_manifolds.recordings.windows import Windows
    from siegel_manifolds.signals.windows import covariance_dynamics, cut_windows, sliding_windows

__version__ = "0.5.0"

_old_pickles.register_old_modules()

__all__ = [
    "Alarm",
    "AutoregressiveMetric",
    "AutoregressiveSpace",
    "CayleyMap",
    "GaussianMixture",
    "HilbertMetric",
    "KCenters",
    "KMeans",
    "KobayashiMetric",
    "MetricEmbedding",
    "MinimaxCenter",
    "MinimaxClassifier",
    "Monitor",
    "MultiscaleFeatures",
    "MultiscaleSpace",
    "NearestMean",
    "PairwiseDistances",
    "PoincareToKlein",
    "Recentering",
    "ReflectionCoefficients",
    "RiemannianGaussian",
    "SPDThompsonMetric",
    "SiegelFeatures",
    "SiegelFinslerMetric",
    "SiegelKleinDisk",
    "SiegelPoincareDisk",
    "SiegelRiemannianMetric",
    "SiegelUpperSpace",
    "SymplecticGroup",
    "TangentFeatures",
    "VantagePointTree",
    "Windows",
    "WrappedGaussian",
    "available_metrics",
    "compile_kernels",
    "convert",
    "covariance_dynamics",
    "cross_ratio",
    "cut_windows",
    "deflation",
    "frechet_mean",
    "geometric_median",
    "geoopt_manifold",
    "get_space",
    "minimax_center",
    "operator_norm",
    "power_method",
    "register_metric",
    "shrink_covariances",
    "sliding_windows",
    "split_squared_distance",
    "takagi",
]

# scikit-learn and pandas take longer to import than all the geometry, so these load on first use.
_LOADED_ON_USE = {
    "Alarm": "monitoring.episodes",
    "GaussianMixture": "probability.mixture",
    "KCenters": "learning.clustering",
    "KMeans": "learning.kmeans",
    "MetricEmbedding": "learning.embedding",
    "MinimaxCenter": "learning.minimax",
    "MinimaxClassifier": "learning.classifier",
    "Monitor": "learning.monitor",
    "MultiscaleFeatures": "learning.reflection",
    "NearestMean": "learning.nearest_mean",
    "PairwiseDistances": "learning.transformers",
    "Recentering": "learning.recentering",
    "ReflectionCoefficients": "learning.reflection",
    "RiemannianGaussian": "probability.gaussians",
    "SiegelFeatures": "learning.features",
    "TangentFeatures": "learning.transformers",
    "Windows": "recordings.windows",
    "WrappedGaussian": "probability.gaussians",
    "compile_kernels": "kernels.precompile",
    "covariance_dynamics": "signals.windows",
    "cut_windows": "signals.windows",
    "frechet_mean": "centers.means",
    "geometric_median": "centers.means",
    "minimax_center": "centers.minimax",
    "sliding_windows": "signals.windows",
    "split_squared_distance": "learning.explanation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "visualization":
            return importlib.import_module(f"{__name__}.visualization")
        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_LOADED_ON_USE[name]}")
        return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "visualization"]
