"""The smallest Kobayashi, Thompson or Hilbert balls of sets of a few points.

Each is a semidefinite program around the present centre. Every bound comes from
`certificates`, which owes nothing to the method that found the multipliers.
"""

from functools import singledispatch

import numpy as np

from siegel_manifolds.balls.ball import Balls
from siegel_manifolds.balls.batches import attempts, marked_first, picked
from siegel_manifolds.balls.conic.certificates import TRUSTED_DISTANCE, Multipliers, Proof, prove
from siegel_manifolds.balls.conic.interior_point import PathPoint, SandwichProgram
from siegel_manifolds.balls.walk import walk
from siegel_manifolds.data.point_sets import StackedSets
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.metrics.cones import Cone, KleinCone, mirrored
from siegel_manifolds.inputs import Array

_NARROW = 3.0  # In a wider ball, a short walk gets nearer the centre than the entries' mean does.
_WARM_UP_STEPS = 10  # They come within about a tenth of the radius, for less than one program.
_PAIRED_ORDER = 12  # Up to it, two programs gain more from sharing calls than they lose in memory.
_MAX_ROUNDS = 40  # A round takes up to 6 off the radius: enough for a start that is 240 too wide.


class BestBalls:
    """Each set's best ball so far, and the checks on what a program offers to improve it.

    ``rows`` are the ascending numbers of some of the sets.
    """

    def __init__(self, description: Description, points: Array, centers: Array) -> None:
        assert description.program is not None
        self._description = description
        self._program = description.program
        self._points = points
        self._center = centers.copy()
        self._distances = description.dist_to_sets(centers, points)
        self._error = np.zeros(len(points))
        self._cones: dict[bytes, Cone] = {}
        self.radius = self._distances.max(axis=1)
        self.proof = Proof.of_nothing(*points.shape[:2])
        # Programs are best conditioned near the answer. Every chart is convex.
        self._offer_centers(np.arange(len(points)), (points / points.shape[1]).sum(axis=1))
        wide = np.flatnonzero(self.radius > _NARROW)
        if len(wide):
            rough = walk(StackedSets(description, points[wide]), _WARM_UP_STEPS)
            self._offer_centers(wide, rough.center)
            self.proof.bound[wide] = rough.lower_bound
            self.proof.support[wide[:, None], rough.support] = True

    def balls(self) -> Balls:
        """Return the best balls."""
        support = marked_first(self.proof.support)
        return Balls.uncounted(self._center, self.radius, self.proof.bound, support)

    def is_open(self, tols: Array) -> Array:
        """Tell which sets are not proved."""
        return self.radius > (1 + tols) * self.proof.bound

    def cone(self, rows: Array) -> Cone:
        """Return the points' matrices around the best centres."""
        if rows.tobytes() not in self._cones:
            centers, points, radius = self._center[rows], self._points[rows], self.radius[rows]
            cone = self._program.cone(self._program.chart, centers, points)
            # The spectra and `dist` round differently, which shows how far either is good.
            noise = np.abs(cone.distances(cone.logs) - self._distances[rows]).max(axis=1)
            trusted = self._description.rounded_down(radius, centers, points)
            self._error[rows] = radius - trusted + 2 * noise
            self._cones = {rows.tobytes(): cone}
        return self._cones[rows.tobytes()]

    def offer_proof(self, rows: Array, proof: Proof) -> None:
        """Take better bounds, less the rounding of `cone`."""
        self.proof.improve(rows, proof._replace(bound=proof.bound - self._error[rows]))

    def offer_solutions(self, rows: Array, solutions: Array) -> Array:
        """Take better centres. Tell which solutions are inside the space, to rounding."""
        cone = self.cone(rows)
        inside = np.zeros(len(rows), bool)
        places = np.arange(len(rows))
        for some, centers in attempts(lambda k: cone.take(k).point(solutions[k]), places):
            if not isinstance(centers, ValueError):
                inside[some] = True
                self._offer_centers(rows[some], centers)
        return inside

    def _offer_centers(self, rows: Array, centers: Array) -> None:
        distances = self._description.dist_to_sets(centers, self._points[rows])
        better = distances.max(axis=1) < self.radius[rows]
        if better.any():
            self._center[rows[better]] = centers[better]
            self._distances[rows[better]] = distances[better]
            self.radius = self._distances.max(axis=1)
            self._cones = {}


def solve_programs(best: BestBalls, tols: Array) -> None:
    """Solve programs around ever better centres. One is enough, as a rule."""
    tols = tols.copy()
    rows = np.arange(len(tols))
    for _ in range(_MAX_ROUNDS):
        rows = rows[best.is_open(tols)[rows]]
        if not len(rows):
            break
        before = best.radius[rows]
        solutions, proof = _solve(best.cone(rows), tols[rows])
        best.offer_proof(rows, proof)
        inside = best.offer_solutions(rows, solutions)
        radius = best.radius[rows]
        is_settled = before - radius <= 0.1 * tols[rows] * radius
        # Where rounding forbids any proof, settle for a weaker one.
        unproved = is_settled & ~(proof.bound > 0)
        tols[rows[unproved]] = np.minimum(100 * tols[rows[unproved]], 1.0)
        rows = rows[inside & (unproved | ~is_settled)]


def _factored(program: SandwichProgram, iterate: PathPoint, places: Array) -> Multipliers:
    """Write U and V of each point at the rim as a sum of squares, in the cone's frame.

    The barrier gives every point some weight. That of an inner point falls with the duality
    gap, and the proof does without it, so that it still holds when that point has gone.

    V is factored in its own frame first. In the cone's, its small eigenvalues are rounding.
    """
    duals = iterate.multipliers[places].swapaxes(1, 2)
    weights = np.einsum("sktbii->sk", duals)
    on_rim = weights >= np.minimum(iterate.gap[places], 0.5 * weights.mean(axis=1))[:, None]
    rim = marked_first(on_rim)
    values, axes = np.linalg.eigh(picked(duals, rim))
    values[np.arange(rim.shape[1]) >= on_rim.sum(axis=1, keepdims=True)] = 0
    axes[:, :, 1] = program.whitener[iterate.rows[places, None], rim] @ axes[:, :, 1]
    vectors = _block_diagonal(axes.mT * np.sqrt(np.maximum(values, 0))[..., None])
    slots, sides, _ = np.indices(vectors.shape[1:4]).reshape(3, -1)
    return Multipliers(vectors.reshape(len(rim), len(slots), -1), rim, slots, sides == 0)


def _block_diagonal(blocks: Array) -> Array:
    """Join the blocks along the third axis from the end."""
    *batch, n_blocks, order, _ = blocks.shape
    spread = blocks[..., None, :] * np.eye(n_blocks)[:, None, :, None]
    return spread.reshape(*batch, n_blocks * order, n_blocks * order)


def _follow(
    cone: Cone | None,
    program: SandwichProgram,
    tols: Array,
    proof: Proof,
    relinearise: bool = False,
) -> tuple[Array, Array]:
    """Improve the centres and, given the programs' cone, the proof in place, until they meet.

    Return the moves of the centres, and the radii that they reach. Any programs beyond one for
    each of the proof's sets are those of the same sets again, and only wait for the proof.
    """
    n_sets = len(proof.bound)
    moves = np.zeros((len(tols), *program.identity.shape))
    best = np.full(len(tols), np.inf)
    wanted = np.ones(len(tols), bool)
    for iterate in program.iterates(wanted, relinearise):
        rows = iterate.rows
        radius, unit, tol = program.level[rows], program.unit[rows], tols[rows]
        latest = program.radius(iterate)
        smaller = latest < best[rows]
        moves[rows[smaller]] = (unit[:, None, None, None] * iterate.matrix)[smaller]
        best[rows] = reached = np.minimum(best[rows], latest)
        is_near = reached >= radius - 0.5 * TRUSTED_DISTANCE
        enough = reached / (1 + 0.9 * tol)
        # This is the program's own duality gap, as a share of the one that is allowed.
        growth = np.exp(2 * np.clip(radius - reached, -TRUSTED_DISTANCE, TRUSTED_DISTANCE))
        gap = 0.5 * unit * iterate.gap * growth / (tol * radius)
        improved = np.zeros(len(rows), bool)
        ripe = np.flatnonzero(is_near & (gap < 0.7) & (rows < n_sets))
        if cone is not None and len(ripe):
            found = prove(cone.take(rows[ripe]), _factored(program, iterate, ripe), enough[ripe])
            improved[ripe] = proof.improve(rows[ripe], found)
        # The program has converged, yet rounding denies the proof. A new centre has less of it.
        is_denied = (gap < 1e-3) & (~improved | (reached < (1 - 100 * tol) * radius))
        wanted[rows] = is_near & (proof.bound[rows % n_sets] < enough) & ~is_denied
    return moves, best


@singledispatch
def _solve(cone: Cone, tols: Array) -> tuple[Array, Proof]:
    """Return what locates better centres, and a proof.

    It averages a centre of the matrices with the inverse of a centre of their inverses.
    For a Siegel model that makes the centre symplectic. It also cancels the barrier's
    lean toward large matrices in the directions where the centre is not unique.
    """
    logs = cone.logs[:, :, None]
    axes = cone.axes[:, :, None]
    identity = np.eye(cone.block_order)
    proof = Proof.of_nothing(*logs.shape[:2])

    def center(own: Cone | None, signs: list[int]) -> Array:
        program = SandwichProgram(
            np.vstack([s * logs for s in signs]), np.vstack([axes] * len(signs))
        )
        moves, _ = _follow(own, program, np.tile(tols, len(signs)), proof)
        return identity + moves.reshape(len(signs), -1, *identity.shape)

    # Inversion is an isometry, so the proof serves both programs.
    if cone.symplectic:
        (centers,) = center(cone, [1])
        inverses = mirrored(centers)
    elif cone.block_order <= _PAIRED_ORDER:
        centers, inverses = center(cone, [1, -1])
    else:
        (centers,) = center(cone, [1])
        (inverses,) = center(None, [-1])
    return np.stack([centers, inverses], axis=1), proof


@_solve.register
def _solve_hilbert(cone: KleinCone, tols: Array) -> tuple[Array, Proof]:
    """Try the fast way, and where it leads nowhere take one sure step of Dinkelbach's."""
    proof = Proof.of_nothing(*cone.logs.shape[:2])
    program = _hilbert_program(cone)
    moves, reached = _follow(cone, program, tols, proof, relinearise=True)
    is_stuck = reached > np.maximum(
        (1 + 0.9 * tols) * proof.bound, (1 - 100 * tols) * program.level
    )
    if is_stuck.any():
        rows = np.flatnonzero(is_stuck)
        own = cone.take(rows)
        sure_proof = Proof(proof.bound[rows], proof.support[rows])
        sure_moves, surely_reached = _follow(own, _hilbert_program(own), tols[rows], sure_proof)
        proof.improve(rows, sure_proof)
        better = surely_reached < reached[rows]
        moves[rows[better]] = sure_moves[better]
    return _block_diagonal(moves), proof


def _hilbert_program(cone: KleinCone) -> SandwichProgram:
    return SandwichProgram(cone.block_logs, cone.block_axes, cone.directions())
