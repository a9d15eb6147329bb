"""Tell the user of balls that are not proved smallest. They and their bounds hold all the same."""

from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds._warnings import warn


class OpenGap(NamedTuple):
    """The widest gap between a radius and its bound, among some balls."""

    radius: float
    lower_bound: float
    cut_short: bool
    tol: float
    name: str
    """What the ball encloses, or nothing if it is the only one."""
    n_open: int
    """How many of the balls are not proved."""

    @property
    def width(self) -> float:
        """The share of the radius that is not proved."""
        return 1 - self.lower_bound / self.radius

    def warn(self) -> None:
        """Say what was proved, and what would end the warning."""
        subject = f"The ball of {self.name}" if self.name else "The ball"
        proved = (
            f"{subject} is not proved smallest to tol={self.tol:g}: its radius is "
            f"{self.radius:.10g} and the lower bound {self.lower_bound:.10g}."
        )
        if self.n_open > 1:
            proved += f" That is the widest of {self.n_open} open gaps."
        cause = "Rounding or ill-conditioning limits the gap"
        if self.cut_short:
            cause = "Raise max_iter to narrow the gap"
        remedy = "nothing is proved, and solver='bc' finds a ball without a proof"
        if self.lower_bound > 0:
            # The solvers aim at under half of tol, and would otherwise go on as far as they did.
            enough = 3.5 * max(self.radius / self.lower_bound - 1, self.tol)
            remedy = f"tol={enough:.1g} accepts it"
        warn(f"{proved} {cause}; {remedy}.", ConvergenceWarning)
