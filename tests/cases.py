"""The manual's examples, as systems and expected figures."""

import json
from pathlib import Path

import pytest

import tdsfast as tds

_TEXT = Path(__file__).with_name("manual_cases.json").read_text()
CASES = {case["id"]: case for case in json.loads(_TEXT)["cases"]}


def plant(name):
    """The system of a case, without its controller."""
    case = CASES[name]
    if "quasipolynomial" in case:
        return tds.from_quasipolynomial(**case["quasipolynomial"])
    if "transfer_function" in case:
        return tds.from_transfer_function(**case["transfer_function"])
    return tds.system(**case["system"])


def gains(name):
    """The controller that the figures of a case belong to, or None."""
    case = CASES[name]
    fields = case.get("controller") or case.get("design", {}).get("published_controller")
    return fields and tds.controller(**fields)


def model(name):
    """The system that the figures of a case describe."""
    controller = gains(name)
    return plant(name) if controller is None else tds.closed_loop(plant(name), controller)


def figures(*quantities):
    """One pytest parameter (case name, item) for each figure of these quantities."""
    return [
        pytest.param(name, item, id=f"{name}-{item['quantity']}-{index}")
        for name, case in CASES.items()
        for index, item in enumerate(case["expect"])
        if item["quantity"] in quantities
    ]
