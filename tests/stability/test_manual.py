"""Every root and abscissa figure of the manual's examples."""

import numpy as np
import pytest

import tdsfast as tds
from tests.cases import CASES, figures, model


def instance(name, item):
    case = CASES[name]
    if "tau" in item:
        delays = [0, item["tau"], item["tau"] + item["delta"]]
        return tds.from_quasipolynomial(case["quasipolynomial"]["coefficients"], delays)
    sys = model(name)
    if "parameters" in item:
        *blocks, shift = item["parameters"]
        A, hA = sys.A.copy(), sys.hA.copy()
        for k, terms in enumerate(case["uncertainty"]["A"]):
            A[k] += sum(blocks[term["block"]] * np.dot(term["G"], term["H"]) for term in terms)
            hA[k] += sum(shift * term["weight"] for term in case["uncertainty"]["hA"][k])
        return tds.replace(sys, A=A, hA=hA)
    return sys


@pytest.mark.parametrize(("name", "item"), figures("spectral_abscissa", "strong_spectral_abscissa"))
def test_abscissa(name, item):
    if item.get("feedback_delay"):  # the figure is inf: the limit of a vanishing delay
        plant, gain = tds.system(**CASES[name]["system"]), CASES[name]["controller"]["D"]
        assert tds.strong_spectral_abscissa(tds.closed_loop(plant, gain, delay=1e-9)) > 1e9
        return
    value = getattr(tds, item["quantity"])(instance(name, item))
    assert value == pytest.approx(item.get("value_merged", item["value"]), rel=1e-7, abs=1e-9)


def assert_matches(found, expected):
    assert len(found) == expected["count"]
    listed = np.array(expected["rightmost"]) @ [1, 1j]
    np.testing.assert_allclose(
        np.sort_complex(found[: len(listed)]), np.sort_complex(listed), 1e-8, 1e-9
    )
    assert (np.diff(found.real) <= 0).all()


@pytest.mark.parametrize(("name", "item"), figures("roots"))
def test_roots(name, item):
    assert_matches(tds.roots(model(name), item["region"]), item["value"])
    assert tds.count_roots(model(name), item["region"]) == item["value"]["count"]


@pytest.mark.parametrize(
    ("name", "item"), [p for p in figures("roots") if p.values[1]["value"]["count"] < 70]
)
def test_roots_by_discretisation(name, item):
    found = tds.spectrum(model(name), item["region"], method="spectral")
    assert found.complete
    assert_matches(found.roots.repeat(found.multiplicities), item["value"])


@pytest.mark.parametrize(("name", "item"), figures("transmission_zeros"))
def test_zeros(name, item):
    assert_matches(tds.zeros(model(name), item["region"]), item["value"])


@pytest.mark.parametrize(("name", "item"), figures("root_count"))
def test_root_count(name, item):
    if item["value"] == "inf":
        with pytest.warns(tds.InfiniteRootsWarning, match="rectangle"):
            assert tds.count_roots(model(name), item["region"]) > 20
    else:
        assert tds.count_roots(model(name), item["region"]) == item["value"]
