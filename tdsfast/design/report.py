"""Tell the caller what is wrong with a finished design, and what to do about it."""

import math

from ..diagnostics import TdsWarning, warn
from ..response.fixed_modes import fixed_mode_of_any
from ..search.stops import BUDGETS, CONVERGED
from .problem import Problems
from .records import Run
from .verdict import PRINTED_DIGITS, Verdict, digits_needed

_SAME_OPTIMUM = 1e-3  # a start that converged this near shows that the budget was enough


def _errors(runs: tuple[Run, ...]) -> list[str]:
    return [run.stop.removeprefix("failed: ") for run in runs if run.stop.startswith("failed")]


def _remedy(runs: tuple[Run, ...]) -> str:
    longer = next((f"a larger {run.stop}, " for run in runs if run.stop in BUDGETS), "")
    return f"Try {longer}more starts, other initial controllers or a higher order."


def _fixed_mode(problems: Problems) -> str:
    return fixed_mode_of_any([problem.plant for problem in problems])


def require_result(
    problems: Problems, runs: tuple[Run, ...], best: Run, needs_stability: bool
) -> None:
    """Raise RuntimeError if there is no controller to give."""
    if len(errors := _errors(runs)) == len(runs):
        raise RuntimeError(f"Every start of the design failed, the first with {errors[0]}.")
    if needs_stability and not best.stable:
        remedy = _fixed_mode(problems) or f"{_remedy(runs)} stabilize() shows how near it gets."
        raise RuntimeError(
            f"None of the {len(runs)} start(s) led to a strongly stabilising controller, so the "
            f"H-infinity norm is infinite. {remedy}"
        )


def _report_instability(problems: Problems, runs: tuple[Run, ...], verdict: Verdict) -> None:
    if verdict.objective == math.inf and verdict.gamma < 1:
        warn(
            "The best controller is not known to be stabilising: no start had a loop whose roots "
            "could be counted. Give smaller initial gains, or simplify the plant."
        )
        return
    chains = f" and gamma(0) = {verdict.gamma:.4g}" * (verdict.gamma >= 1)
    chains += f" for plant[{verdict.worst}]" * (len(problems) > 1)
    remedy = _fixed_mode(problems) or f"That does not prove that none exists. {_remedy(runs)}"
    warn(
        f"The best controller is not stabilising: it has the abscissa {verdict.objective:.6g}"
        f"{chains}. {remedy}",
        TdsWarning,
    )


def _report_budget(runs: tuple[Run, ...], best: Run) -> None:
    near = best.objective + _SAME_OPTIMUM * abs(best.objective)
    if best.stop in BUDGETS and not any(r.stop == CONVERGED and r.objective <= near for r in runs):
        warn(
            f"The search ended on its budget: {best.stop} stopped the best start after "
            f"{best.iterations} iterations, so a lower objective than {best.objective:.6g} may be "
            f"near. Pass the controller as initial to go on, or give a larger {best.stop}.",
            TdsWarning,
        )


def _report_rounding(problems: Problems, best: Run) -> None:
    digits = max(digits_needed(problem, best.controller) for problem in problems)
    if digits > PRINTED_DIGITS:
        warn(
            f"The controller is fragile: rounded to {PRINTED_DIGITS} significant digits, it no "
            f"longer stabilises the plant. That takes {digits} digits. Keep all digits, or set a "
            f"target above {best.objective:.4g} for a less extreme design.",
            TdsWarning,
        )


def report(problems: Problems, runs: tuple[Run, ...], best: Run, verdict: Verdict) -> None:
    """Give every warning that applies to the best run."""
    if errors := _errors(runs):
        warn(f"{len(errors)} of {len(runs)} starts failed, the first with {errors[0]}.", TdsWarning)
    if best.stable:
        if not verdict.settled:
            _report_budget(runs, best)
        _report_rounding(problems, best)
    else:
        _report_instability(problems, runs, verdict)
    if verdict.doubt and best.objective < math.inf:
        warn(f"The design is not confirmed: {verdict.doubt}. Try other starts, or set a target.")
