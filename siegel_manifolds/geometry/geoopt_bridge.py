"""Our spaces as geoopt's manifolds. Importing this module imports PyTorch and geoopt."""

import copy
from typing import Any

import geoopt
import numpy as np
import torch

from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.metric import AutoregressiveMetric
from siegel_manifolds.geometry.factor_spaces import riemannian_space_of
from siegel_manifolds.geometry.frobenius import FrobeniusMetric
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Input, as_numbers, read
from siegel_manifolds.inputs.tensors import is_learnt, learnt_weights

Tensor = torch.Tensor

_LONGEST_RETRY = 8.0
"""Single precision holds a step of this length from the origin."""
_SHORTEST_RETRY = 1.0
"""If a shorter step fails, its start is the cause."""


def _parts(space: Any) -> tuple[Any, Any, float]:
    """Return the metric that measures, the Riemannian space that steps, and their scale."""
    if is_learnt(getattr(space.metric, "scale", None)):
        raise TypeError(
            "The metric's scale has a gradient, but geomstats reads a scale only once. To learn "
            "one, wrap the unscaled space: geoopt.Scaled(geoopt_manifold(space), learnable=True)."
        )
    description = describe(space)
    unscaled = description.unscaled
    metric = getattr(space.metric, "underlying_metric", space.metric)
    if unscaled.chart is not None:
        # A description holds only the present values of learnt weights.
        measuring = unscaled.metric if learnt_weights(metric) is None else metric
        return measuring, riemannian_space_of(unscaled.chart), description.scale
    if not isinstance(metric, AutoregressiveMetric | FrobeniusMetric):
        raise TypeError(
            f"space must have a metric of siegel_manifolds, or the affine-invariant one; got "
            f"{type(metric).__name__}. For a product, give geoopt one parameter per factor."
        )
    stepping = copy.copy(space)
    stepping.metric = metric
    return metric, stepping, description.scale


class GeooptManifold(geoopt.Manifold):
    """Distances are the space's. All that moves a point is of its Riemannian metric."""

    name = "siegel_manifolds"
    reversible = False

    def __init__(self, space: Space) -> None:
        super().__init__()
        # geoopt's Scaled looks through to our attributes, and takes the name _scale for itself.
        self._measuring, self._space, self._multiple = _parts(space)
        self.ndim = len(space.shape)
        if isinstance(weights := learnt_weights(self._measuring), torch.nn.Parameter):
            self.weights = weights  # So it is among the module's parameters, and in its state.

    def register_parameter(self, name: str, param: torch.nn.Parameter | None) -> None:
        """Hand new weights on to the metric, as after ``load_state_dict(assign=True)``."""
        super().register_parameter(name, param)
        if name == "weights":
            self._measuring.weights = param

    def extra_repr(self) -> str:
        return f"shape={self._space.shape}, metric={type(self._measuring).__name__}"

    def _per_point(self, values: Tensor, keepdim: bool) -> Tensor:
        return values.reshape(values.shape + (1,) * self.ndim) if keepdim else values

    def dist(self, x: Tensor, y: Tensor, *, keepdim: bool = False) -> Tensor:
        return self._multiple * self._per_point(self._measuring.dist(x, y), keepdim)

    def inner(
        self, x: Tensor, u: Tensor, v: Tensor | None = None, *, keepdim: bool = False
    ) -> Tensor:
        products = self._space.metric.inner_product(u, u if v is None else v, x)
        return self._multiple**2 * self._per_point(products, keepdim)

    def norm(self, x: Tensor, u: Tensor, *, keepdim: bool = False) -> Tensor:
        return self._multiple * self._per_point(self._space.metric.norm(u, x), keepdim)

    def expmap(self, x: Tensor, u: Tensor) -> Tensor:
        return self._space.metric.exp(u, x)

    def retr(self, x: Tensor, u: Tensor) -> Tensor:
        """Follow `expmap`, but cut short a step whose end the tensor's precision cannot hold.

        A line search tries such steps, and needs a loss there in order to shorten them.
        """
        step = u
        longest = _LONGEST_RETRY
        while True:
            try:
                end = self.expmap(x, step)
                if torch.finfo(end.dtype).bits < 64:
                    describe(self._space).point_format.check(self._as_stack(end, "the step's end"))
                return end
            except ValueError:
                lengths = self._per_point(self._space.metric.norm(u, x), True)
                if longest < _SHORTEST_RETRY:
                    raise
                step = (u * (longest / lengths).clamp(max=1)).to(u.dtype)
                longest = longest / 2

    def retr_transp(self, x: Tensor, u: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        # RiemannianSGD starts its momentum at a Euclidean gradient, which may not be tangent.
        end = self.retr(x, self.proju(x, u))
        return end, self.transp(x, end, self.proju(x, v))

    def logmap(self, x: Tensor, y: Tensor) -> Tensor:
        return self._space.metric.log(y, x)

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        return self._space.metric.parallel_transport(v, x, end_point=y)

    def proju(self, x: Tensor, u: Tensor) -> Tensor:
        return self._space.to_tangent(u, x)

    def projx(self, x: Tensor) -> Tensor:
        return self._space.projection(x)

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        if not x.is_complex() and _is_complex_only(self._space):
            raise TypeError(
                f"The parameter has dtype {x.dtype}, but the points of this space are complex. "
                "Build it from points.to(torch.complex128)."
            )
        return self._space.metric.riemannian_gradient(u, x) / self._multiple**2

    def _as_stack(self, x: Tensor, name: str) -> Input:
        given = read(x, name)
        return given._replace(array=given.array.reshape(-1, *self._space.shape))

    def _check_shape(self, shape: tuple[int, ...], name: str) -> tuple[bool, str | None]:
        if tuple(shape[-self.ndim :]) == self._space.shape:
            return True, None
        return False, f"{name} must end in shape {self._space.shape}, but has {tuple(shape)}."

    def _check_point_on_manifold(
        self, x: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        stack = self._as_stack(x, "x")._replace(atol=max(atol, rtol))
        try:
            describe(self._space).point_format.check(stack)
        except ValueError as error:
            return False, str(error)
        return True, None

    def _check_vector_on_tangent(
        self, x: Tensor, u: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        if self._space.is_tangent(u, x, atol=max(atol, rtol)).all():
            return True, None
        return False, "u is not finite, or lacks the symmetry of the points."

    def _stack_of(self, size: tuple[Any, ...]) -> tuple[int, ...]:
        """Read geoopt's ``size``, which includes the shape of a point."""
        shape = tuple(geoopt.utils.size2shape(*size))
        self._assert_check_shape(shape, "size")
        return shape

    def origin(self, *size: Any, dtype: Any = None, device: Any = None, seed: Any = None) -> Tensor:
        """Return copies of the centre of the space."""
        origin = as_numbers(self._space.origin, "origin")
        return self._tensor(np.broadcast_to(origin, self._stack_of(size)), dtype, device)

    def random(
        self, *size: Any, dtype: Any = None, device: Any = None, bound: float = 1.0
    ) -> Tensor:
        """Return the space's `random_point`, drawn from PyTorch's seed."""
        shape = self._stack_of(size)
        seed = int(torch.randint(2**62, ()))
        count = int(np.prod(shape[: -self.ndim]))
        points = as_numbers(self._space.random_point(count, bound, random_state=seed), "points")
        return self._tensor(points.reshape(shape), dtype, device)

    def _tensor(self, points: np.ndarray, dtype: Any, device: Any) -> Tensor:
        tensor = torch.tensor(points, device=device)
        if dtype is not None:
            tensor = tensor.to(dtype.to_complex() if tensor.is_complex() else dtype)
        return geoopt.ManifoldTensor(tensor, manifold=self)


def _is_complex_only(space: Any) -> bool:
    """Tell whether real points become complex as the space reads them."""
    return np.iscomplexobj(describe(space).point_format.clean(np.zeros((1, *space.shape))))
