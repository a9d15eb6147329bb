"""Run a function of NumPy arrays on tensors, and give PyTorch the gradient that autograd finds.

Autograd's cotangents are the conjugates of PyTorch's gradients.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from autograd import builtins, make_vjp
from autograd.extend import defvjp, primitive

from siegel_manifolds.inputs.arrays import Array, detach, is_traced
from siegel_manifolds.inputs.containers import read

Pullback = Callable[[list[Array]], Sequence[Array]]
"""It maps the cotangents of all results to those of the tracked arguments."""


def _graph_is_kept() -> bool:
    """Tell a backward pass of ``retain_graph``, for which PyTorch has only a private name."""
    try:
        return torch._C._autograd._get_current_graph_task_keep_graph()
    except (AttributeError, TypeError):
        return True


def call(
    function: Callable[..., Any],
    args: tuple,
    kwargs: dict,
    refusal: Pullback | None = None,
    held: Sequence[Any] = (),
) -> Any:
    """Return ``function(*args, **kwargs)`` as tensors like those among the arguments.

    A function without a gradient gives a ``refusal`` in place of its pullback. Its result may
    depend on tensors that are ``held`` by an argument, too.
    """
    given = dict(enumerate(args)) | kwargs
    tensors = {key: value for key, value in given.items() if isinstance(value, torch.Tensor)}
    arrays = {key: read(tensor, "tensor").array for key, tensor in tensors.items()}
    tracked = [key for key in tensors if tensors[key].requires_grad and torch.is_grad_enabled()]

    def evaluate(values: dict[Any, Array]) -> Any:
        merged = given | {k: _with_precision(function, k, tensors[k], values[k]) for k in values}
        return function(*(merged[k] for k in range(len(args))), **{k: merged[k] for k in kwargs})

    pullback: Pullback | None
    if tracked and refusal is None:
        result, pullback = _trace(evaluate, arrays, tracked)
    else:
        result, pullback = evaluate(arrays), refusal
    if callable(result):  # A geodesic, whose points depend on the time and on these arguments.
        return _path(function, args, kwargs)
    others = [tensor for key, tensor in tensors.items() if key not in tracked]
    others += [value for value in held if isinstance(value, torch.Tensor)]
    outputs = _Attach.apply(_items(result), pullback, *(tensors[key] for key in tracked), *others)
    if not isinstance(result, tuple):
        return outputs[0]
    return type(result)(*outputs) if hasattr(result, "_fields") else outputs


def _items(result: Any) -> list[Any]:
    return list(result) if isinstance(result, tuple) else [result]


def _with_precision(function: Callable, key: Any, tensor: torch.Tensor, array: Array) -> Any:
    """Return the array, wrapped if its own dtype does not tell the tensor's precision."""
    if tensor.dtype != torch.bfloat16:
        return array
    name = key if isinstance(key, str) else list(inspect.signature(function).parameters)[key]
    return read(tensor, name)._replace(array=array)


def _path(function: Callable[..., Any], args: tuple, kwargs: dict) -> Callable[[Any], Any]:
    """Return a geodesic from copies of its ends, which pass the gradient on."""
    given = inspect.signature(function).bind(*args, **kwargs).arguments
    ends = {key: x if key == "self" else _copied(x) for key, x in given.items()}

    def points(t: Any, **ends: Any) -> Any:
        return function(**ends)(t)

    return lambda t: call(points, (t,), ends)


def _copied(end: Any) -> Any:
    return end.clone() if isinstance(end, torch.Tensor) else copy.deepcopy(end)


@primitive
def _branch(root: float, array: Array, found: list[Array], place: int) -> Array:
    """Hang an argument on the one root of a trace. A traced tuple would copy each cotangent."""
    return array


def _branch_vjp(_: Array, root: float, array: Array, found: list[Array], place: int) -> Callable:
    def vjp(cotangent: Array) -> float:
        found[place] = cotangent
        return 0.0

    return vjp


defvjp(_branch, _branch_vjp)


def _trace(
    evaluate: Callable[[dict[Any, Array]], Any], arrays: dict[Any, Array], tracked: list[Any]
) -> tuple[Any, Pullback]:
    result: Any = None
    found: list[Array] = []

    def record(root: float) -> Any:
        nonlocal result
        traced = {key: _branch(root, arrays[key], found, k) for k, key in enumerate(tracked)}
        result = evaluate(arrays | traced)
        return builtins.tuple(_items(result)) if is_traced(*_items(result)) else root

    vjp, _ = make_vjp(record)(0.0)

    def pullback(cotangents: list[Array]) -> list[Array]:
        found[:] = [np.broadcast_to(0.0, arrays[key].shape) for key in tracked]
        if is_traced(*_items(result)):
            vjp(tuple(cotangents))
        return list(found)

    return result, pullback


def _like(array: Any, tensors: Sequence[torch.Tensor]) -> torch.Tensor:
    """Return a copy of a result, on the arguments' device and in their precision."""
    result = torch.from_numpy(np.array(detach(array)))
    if result.is_floating_point() or result.is_complex():
        kinds = [t.dtype.to_real() for t in tensors if t.is_floating_point() or t.is_complex()]
        dtype = functools.reduce(torch.promote_types, kinds) if kinds else torch.float64
        if result.is_complex():
            dtype = torch.promote_types(dtype, torch.float32).to_complex()
        if dtype != result.dtype:
            finite = result.isfinite()
            result = result.to(dtype)
            if (result.isfinite() != finite).any():
                raise ValueError(f"{dtype} cannot hold the result. Pass double precision.")
    return result.to(max((t.device for t in tensors), key=lambda device: device.type != "cpu"))


class _Attach(torch.autograd.Function):
    """Results that are computed already, as a node of PyTorch's graph."""

    @staticmethod
    def forward(ctx: Any, results: list[Any], pullback: Pullback, *tensors: torch.Tensor) -> Any:
        # The pullback shares the tensors' memory. Saved, they may not change before it runs.
        ctx.save_for_backward(*(t for t in tensors if not t.is_inference()))
        ctx.pullback = pullback
        ctx.n_tensors = len(tensors)
        return tuple(_like(result, tensors) for result in results)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
        found = _Gradient.apply(ctx.pullback, len(gradients), *gradients, *ctx.saved_tensors)
        if not _graph_is_kept():  # Free the tape, as PyTorch frees its saved tensors.
            ctx.pullback = None
        return None, None, *found, *[None] * (ctx.n_tensors - len(found))


class _Gradient(torch.autograd.Function):
    """The backward pass, as a node that depends on the arguments: else a Hessian would be 0."""

    @staticmethod
    def forward(ctx: Any, pullback: Pullback, n_results: int, *tensors: torch.Tensor) -> Any:
        incoming = [read(gradient, "gradient").array for gradient in tensors[:n_results]]
        cotangents = pullback([np.conj(array * np.float64(1)) for array in incoming])
        return tuple(
            torch.from_numpy(np.asarray(np.conj(found if like.is_complex() else np.real(found))))
            .to(like)
            .reshape(like.shape)
            for found, like in zip(cotangents, tensors[n_results:], strict=False)
        )

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
        raise NotImplementedError("siegel_manifolds has first derivatives only.")
