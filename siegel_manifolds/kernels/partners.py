"""The decomposition behind an embedding's gradients: each node against a few partners.

Nodes come factored, and one gradient per node goes out. The singular vectors are good to
about 1e-4, which a stochastic descent cannot tell from exact. Together that makes it
several times cheaper than the gradients of `dist`.
"""

from collections.abc import Callable

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.runtime import cache
from siegel_manifolds.linalg.matrices import adjoint, hermitian_dilation

Decomposition = tuple[Array, Callable[[Array], Array]]


def decompose(
    left: Array, right: Array, partners: Array, order: int, compiled: bool
) -> Decomposition:
    """Take the SVD of the top square X of ``left[i] @ right[partners[k, i], :, -order:]``.

    Returns the singular values in any order, shape (order, n_partners, n_nodes), and a
    function from weights of that shape to each node's sum of ``X V diag(weights) (Y V)^H``.
    V holds the right singular vectors, and Y is the product's bottom square.
    """
    if compiled:
        return _compiled(left, right, partners, order)
    products = left @ right[partners, :, -order:]
    _, values, turn = np.linalg.svd(products[..., :order, :])
    columns = products @ adjoint(turn)

    def combine(weights: Array) -> Array:
        weighted = columns[..., :order, :] * np.moveaxis(weights, 0, -1)[..., None, :]
        return (weighted @ adjoint(columns[..., -order:, :])).sum(axis=0)

    return np.moveaxis(values, -1, 0), combine


def _compiled(left: Array, right: Array, partners: Array, order: int) -> Decomposition:
    count, n_nodes = partners.shape
    height, inner = left.shape[1:]
    nodes = np.minimum(np.arange(-(-n_nodes // LANES) * LANES), n_nodes - 1)
    entry = LANES * left.itemsize // 8
    scratch = _aligned(2, entry * max(height, inner) * (inner + 1))
    columns = _aligned(len(nodes) // LANES * count, entry * height * (order + 1))
    values = np.empty((order, count, len(nodes)))

    def run(name: str, tables: tuple[Array, ...], out: Array) -> None:
        cache.run("partners", name, tables, height, order, scratch, columns, out)

    tables = _rows(left), nodes, _rows(right), partners[:, nodes].astype(np.int64).ravel()
    run("decompose", tables, values.reshape(order, -1).T)

    def combine(weights: Array) -> Array:
        sums = np.empty((n_nodes, order * order), left.dtype)
        run("combine", (_rows(weights.reshape(-1, n_nodes).T), nodes), sums)
        return sums.reshape(n_nodes, order, order)

    return values[..., :n_nodes], combine


def advance(motions: Array, steps: Array, compiled: bool) -> Array:
    """Return ``motions (I + H)(I - H)^-1``, for the dilation H of steps of norm below 1."""
    order = motions.shape[-1]
    if not compiled:
        dilation = hermitian_dilation(steps)
        resolvent = np.linalg.inv(np.eye(order) - dilation)
        return 2 * motions @ (resolvent if np.iscomplexobj(motions) else resolvent.real) - motions
    nodes = np.arange(len(motions))
    out = np.empty((len(nodes), order * order), motions.dtype)
    tables, scratch = (
        (_rows(motions), _rows(steps), nodes),
        _aligned(3, 2 * LANES * order * (order + 1)),
    )
    cache.run("partners", "advance", tables, order // 2, scratch, out)
    return out.reshape(motions.shape)


def _rows(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices).reshape(len(matrices), -1)


def _aligned(n_slots: int, length: int) -> Array:
    memory = np.empty(n_slots * length + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + n_slots * length].reshape(n_slots, length)
