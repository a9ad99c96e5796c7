"""The manual's designs: how to repeat each, and the figure to reach."""

import warnings

import tdsfast as tds
from tests import reference
from tests.campaign.design import ADVICE
from tests.cases import CASES, plant

DESIGNS = {name: case["design"] for name, case in CASES.items() if "design" in case}
_METHODS = {None: "auto", "CD": "strong", "barrier": "barrier"}


def repeat(name, **changes):
    """Design from the published start and the default random ones."""
    fields = DESIGNS[name]
    options = {key: fields[key] for key in ("order", "initial", "mask", "basis")}
    options["method"] = _METHODS[fields["method"]]
    options["gradient_sampling"] = fields.get("gradient_sampling", False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ADVICE)
        if fields["goal"] == "hinf":
            return tds.minimize_hinf(plant(name), alpha=fields["alpha"], **options | changes)
        return tds.stabilize(plant(name), **options | changes)


def goal(name):
    """The published objective, or the recomputed one where a published norm missed the peak."""
    fields = DESIGNS[name]
    wrong = fields["goal"] == "hinf" and fields["status"] == "erratum"
    return fields["objective_of_published_controller" if wrong else "published_objective"]


def reference_objective(name, loop):
    """The objective of a closed loop, by the plain NumPy reference."""
    fields = DESIGNS[name]
    if fields["method"] == "barrier":
        return reference.spectral_abscissa(loop)
    alpha, abscissa = fields["alpha"], reference.strong_spectral_abscissa(loop)
    if alpha in (None, 1):
        return abscissa
    return alpha * abscissa + (1 - alpha) * reference.hinf_norm(loop)
