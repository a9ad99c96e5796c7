"""The results of a design."""

from typing import Any

from ..kernels.arrays import Floats
from ..model.record import Record
from ..model.records import Controller, System


class Run(Record):
    """What became of one start of a `Design`.

    Attributes
    ----------
    initial, controller : Controller
        Where it began and where it ended.
    objective : float
        The objective of `controller`, computed afresh; inf if it is not admissible.
    stable : bool
        Whether `controller` is strongly stabilising.
    stop : str
        Why it ended: ``"converged"``, ``"target"``, ``"max_iterations"``, ``"max_time"``,
        ``"unbounded"`` (the objective kept falling as the gains grew), ``"inadmissible"`` (it
        found no gain with a small enough gamma(0), no loop whose roots could be counted, or no
        stable loop to begin an H-infinity design from) or ``"failed: ..."`` with the error.
    history : ndarray
        The lowest value so far at each iteration of the last phase, barrier term included.
    iterations, evaluations : int
        The steps, and the evaluations of an objective, in all phases.

    Examples
    --------
    >>> import tdsfast as tds
    >>> run = tds.stabilize(tds.system(0.5, Bu=1, hBu=1, Cy=1), initial=0, starts=1).runs[0]
    >>> run.stop, float(run.history[0]), round(run.objective, 3)
    ('converged', 0.5, -0.5)
    """

    initial: Controller
    controller: Controller
    objective: float
    stable: bool
    stop: str
    history: Floats
    iterations: int
    evaluations: int

    def __repr__(self) -> str:
        return f"<Run: objective {self.objective:.6g}, {self.iterations} iterations, {self.stop}>"


class Design(Record):
    """The best controller that `stabilize` or `minimize_hinf` found.

    Attributes
    ----------
    controller : Controller
        The feedback ``u = +K y``.
    closed_loop : System
        ``closed_loop(plant, controller)``; of several plants, that which sets `objective`.
    objective : float
        The minimised quantity without any barrier term, computed afresh for `controller`.
    stable : bool
        Whether the loop is strongly stable, and stays so under a small feedback delay.
    gamma : float
        gamma(0) of the loop, with the feedback as a delayed term of its own; 0 if the loop is
        essentially retarded.
    runs : tuple of Run
        One for each start, in order: the given ones, the model's, then the random ones.
    closed_loops : tuple of System
        The loop of each plant, in order. `objective`, `stable` and `gamma` are the worst of them.

    Examples
    --------
    >>> import tdsfast as tds
    >>> design = tds.stabilize(tds.system(0.5, Bu=1, hBu=1, Cy=1))
    >>> design.stable, round(design.objective, 3), len(design.runs)
    (True, -0.5, 5)
    """

    controller: Controller
    closed_loop: System
    objective: float
    stable: bool
    gamma: float
    runs: tuple[Run, ...]
    closed_loops: tuple[System, ...] = ()

    @staticmethod
    def _migrated(fields: dict[str, Any]) -> dict[str, Any]:
        """A stored design without `closed_loops` had one plant."""
        return fields | {"closed_loops": fields.get("closed_loops", (fields.get("closed_loop"),))}

    def __repr__(self) -> str:
        order, gain = len(self.controller.A), self.controller.D
        kind = f"controller of order {order}" if order else "static gain"
        parts = ["stable" if self.stable else "NOT STABLE", f"objective {self.objective:.6g}"]
        parts += [f"gamma {self.gamma:.4g}"] if self.gamma else []
        if not order and gain.size <= 6:
            rows = (", ".join(f"{entry:.6g}" for entry in row) for row in gain)
            kind += f" [[{'], ['.join(rows)}]]"
        kind += f" for {len(self.closed_loops)} plants" * (len(self.closed_loops) > 1)
        count = f"best of {len(self.runs)} starts" if len(self.runs) > 1 else "1 start"
        return f"<Design: {', '.join([*parts, kind, count])}>"
