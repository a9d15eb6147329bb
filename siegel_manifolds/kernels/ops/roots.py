"""The lattice's inverse roots; see `signals.roots`."""

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import GENERAL, LANES, Operand
from siegel_manifolds.kernels.simd import lanes, products
from siegel_manifolds.kernels.simd.operands import load, store
from siegel_manifolds.kernels.simd.views import new_matrix


def inverse_roots(
    matrices: Operand, n: int, limits: tuple[float, float, int], scratch: Array, out: Array
) -> None:
    """Find ``matrices^-½``. The limits are a least scale, a last residual and the most steps."""
    least_scale, last_residual, max_steps = limits
    root, inverse, residual, step = products.four_matrices(scratch, 0, n, matrices[0])
    work = new_matrix(scratch, 4, n, matrices[0])
    for first in range(0, len(out), LANES):
        status = load(matrices, first, root)
        mean = squares = worst = lanes.spread(0.0)
        for i in range(n):
            mean += lanes.real(root[i, i]) * (1 / n)
            for j in range(n):
                squares += lanes.abs2(root[i, j])
        largest = mean + lanes.sqrt(lanes.size(squares - float(n) * mean * mean))
        scale = lanes.larger(lanes.larger(mean, 0.5 * largest), least_scale)
        for i in range(n):
            products.scale_row(1.0 / scale, root, i, root)
        products.combine(1.0, root, 0.0, root, residual)
        for count in range(max_steps):
            products.from_identity(-1.0, residual)
            products.multiply(residual, residual, GENERAL, step)
            products.combine(0.5, residual, 0.375, step, step)
            products.from_identity(1.0, step)
            if count:
                products.multiply(step, inverse, GENERAL, work)
                inverse, work = work, inverse
            else:
                products.combine(1.0, step, 0.0, step, inverse)
            worst = lanes.spread(0.0)
            for i in range(n):
                for j in range(n):
                    worst = lanes.larger(lanes.abs2(residual[i, j]), worst)
            if not lanes.any_positive(worst - last_residual**2):
                break
            products.multiply(root, step, GENERAL, work)
            root, work = work, root
            products.multiply(inverse, root, GENERAL, residual)
        status += products.nan_unless_below(worst, last_residual**2)
        for i in range(n):
            products.scale_row(status + 1.0 / lanes.sqrt(scale), inverse, i, inverse)
        store(inverse, status, first, 0, out)
