"""Let functions written on arrays take PyTorch's tensors, and lose no gradient in silence."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, NoReturn, ParamSpec, TypeVar, cast

import geomstats.backend
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from geomstats.geometry.nfold_manifold import NFoldMetric
from geomstats.geometry.product_manifold import ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from siegel_manifolds.inputs.arrays import Array, Input, detach, is_instance, is_traced
from siegel_manifolds.inputs.containers import read
from siegel_manifolds.inputs.parameters import require_choice

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _adapted(
    function: Callable[_P, _R], differentiable: bool, in_double: bool = False
) -> Callable[_P, _R]:
    @functools.wraps(function)
    def door(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        tensor = getattr(sys.modules.get("torch"), "Tensor", None)
        if tensor and any(isinstance(value, tensor) for value in (*args, *kwargs.values())):
            from siegel_manifolds.inputs.torch_bridge import call

            if differentiable:
                return call(function, args, kwargs)
            refusal = functools.partial(_no_gradient, function.__name__)
            held = _held_weights(function, args, kwargs)
            if in_double:  # Results take the highest precision among the tensors.
                held.append(sys.modules["torch"].from_numpy(np.zeros(())))
            return call(function, args, kwargs, refusal, held)
        if not differentiable and is_traced(*args, *kwargs.values()):
            return _call_on_values(function, args, kwargs)
        return function(*args, **kwargs)

    vars(door)["differentiable"] = differentiable
    return door


def takes_tensors(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Adapt a function that autograd differentiates: PyTorch gets that same gradient."""
    return _adapted(function, True)


def takes_tensors_without_gradient(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Adapt any other function. A backward pass through its result raises, also autograd's."""
    return _adapted(function, False)


def takes_tensors_for_a_proof(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Adapt one whose results stay in double precision too, since rounding would falsify them."""
    return _adapted(function, False, in_double=True)


def refuses_gradients(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Guard a function that returns no tensors, and so could not raise in a backward pass."""

    @functools.wraps(function)
    def door(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if any(map(_is_recorded, (*args, *kwargs.values()))):
            raise TypeError(
                f"{function.__name__} has no gradient, and would lose that of its argument. "
                "If you need none, pass tensor.detach(), or call it under torch.no_grad()."
            )
        return function(*args, **kwargs)

    return door


def _is_recorded(value: Any) -> bool:
    if is_instance(value, "torch", "Tensor"):
        return value.requires_grad and sys.modules["torch"].is_grad_enabled()
    return is_traced(value)


def _no_gradient(name: str, cotangents: Any) -> NoReturn:
    """Stand for the pullback of a function that has none."""
    raise NotImplementedError(f"{name} has no gradient. Detach its arguments or its result.")


def _held_weights(function: Callable, args: tuple, kwargs: dict) -> list[Any]:
    """Return the learnt weights that a function of a ``space`` depends on."""
    given = inspect.signature(function).bind_partial(*args[:1]).arguments | kwargs
    return all_learnt_weights(getattr(given.get("space"), "metric", None))


def _call_on_values(function: Callable[..., Any], args: tuple, kwargs: dict) -> Any:
    """Call a function without a gradient while autograd records."""
    traced = list(filter(is_traced, (*args, *kwargs.values())))
    result = function(*map(detach, args), **{key: detach(x) for key, x in kwargs.items()})

    def mark(item: Any) -> Any:
        is_discrete = np.asarray(item).dtype.kind not in "fc"
        return item if is_discrete else _dead_end(item, function.__name__, *traced)

    if not isinstance(result, tuple):
        return mark(result)
    return getattr(type(result), "_make", tuple)(map(mark, result))


@primitive
def _dead_end(result: Array, name: str, *arguments: Array) -> Array:
    return result


defvjp_argnums(_dead_end, lambda _, result, args, kwargs: functools.partial(_no_gradient, args[1]))


def takes_a_gradient(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let a ``gradient`` that is a tensor have PyTorch's ``convention``, unless one is named."""
    adapted: Callable[..., _R] = method

    @functools.wraps(method)
    def door(self: Any, gradient: Any, *args: Any, convention: Any = None, **kwargs: Any) -> _R:
        if convention is None and is_instance(gradient, "torch", "Tensor"):
            convention = "euclidean"
        return adapted(self, gradient, *args, convention=convention, **kwargs)

    return cast(Callable[_P, _R], door)


def read_gradient(gradient: Any, convention: str | None) -> Input:
    """Return the Euclidean gradient, ``∂f/∂X + i ∂f/∂Y``. A real one needs no convention."""
    given = read(gradient, "gradient")
    if convention is not None:
        require_choice(convention, "convention", ("euclidean", "autograd"))
    elif given.array.dtype.kind == "c":
        raise TypeError(
            "gradient is complex, and could be either of two conjugates. At Z = X + iY, pass "
            "convention='euclidean' for df/dX + i df/dY, which is PyTorch's, pymanopt's and the "
            "usual one on paper; or convention='autograd' for df/dX - i df/dY, which autograd "
            "and JAX return."
        )
    return given._replace(array=given.array.conj()) if convention == "autograd" else given


def is_learnt(value: Any) -> bool:
    """Tell whether a value has a gradient, or is a parameter that may get one."""
    if is_instance(value, "torch", "Tensor"):
        return value.requires_grad or is_instance(value, "torch.nn", "Parameter")
    return is_traced(value)


def learnt_weights(metric: Any) -> Any:
    """Return the weights of one of our metrics if they are being learnt, or else None."""
    weights = metric.weights if hasattr(type(metric), "_usable_weights") else None
    return weights if is_learnt(weights) else None


def all_learnt_weights(metric: Any) -> list[Any]:
    """Return the learnt weights in a metric, also within geomstats' multiples and products."""
    if isinstance(metric, ScalarProductMetric):
        parts = [metric.underlying_metric]
    elif isinstance(metric, ProductRiemannianMetric):
        parts = metric.factors
    elif isinstance(metric, NFoldMetric):
        parts = [metric._space.base_manifold.metric]
    else:
        weights = learnt_weights(metric)
        return [] if weights is None else [weights]
    return [weights for part in parts for weights in all_learnt_weights(part)]


def _with_weights(metric: _R, weights: Any) -> _R:
    """Return a copy that measures by an optimiser's weights, whatever their signs."""
    twin: Any = copy.copy(metric)
    values = read(weights, "weights").array
    signs = np.where(detach(values) < 0, -1.0, 1.0)  # Unlike abs, this has a slope at 0.
    twin.weights = twin._usable_weights(signs * values)
    return twin


def with_present_weights(metric: _R) -> _R:
    """Return the metric, or if its weights are being learnt, a copy with their present values."""
    weights = learnt_weights(metric)
    return metric if weights is None else _with_weights(metric, detach(weights))


def uses_weights(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let an adapted method of a metric treat learnt ``weights`` as one more argument.

    It then runs on a copy of the metric, whose weights are an array from ``_usable_weights``.
    """
    adapted: Callable[..., _R] = method

    @functools.wraps(method)
    def on_copy(metric: Any, *args: Any, _weights: Any, **kwargs: Any) -> _R:
        return adapted(_with_weights(metric, _weights), *args, **kwargs)

    with_gradient: Callable[..., _R] = _adapted(on_copy, vars(method)["differentiable"])

    @functools.wraps(method)
    def door(self: Any, *args: Any, **kwargs: Any) -> _R:
        if is_learnt(self.weights):
            return with_gradient(self, *args, _weights=self.weights, **kwargs)
        return adapted(self, *args, **kwargs)

    return cast(Callable[_P, _R], door)


def _backend_is_pytorch() -> bool:
    return geomstats.backend.__name__.endswith("pytorch")


DEFAULT_ATOL = 1e-6 if _backend_is_pytorch() else 1e-12
"""The default ``atol`` of our spaces. It is not ``gs.atol``, which changes between releases."""


def global_generator() -> Any:
    """Return a NumPy source of draws that geomstats' ``random.seed`` decides."""
    if _backend_is_pytorch():
        return np.random.default_rng(int(sys.modules["torch"].randint(2**62, ())))
    return np.random


def to_backend(array: Any) -> Any:
    """Return an array as geomstats' backend holds it: a tensor under PyTorch's."""
    if _backend_is_pytorch():
        torch = sys.modules["torch"]
        return array if isinstance(array, torch.Tensor) else torch.from_numpy(np.array(array))
    return array
