"""Design round a plant in modal form."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tdsfast as tds
from tdsfast.design.modal_plant import ModalAbscissa, modal_plant
from tdsfast.design.structure import Structure
from tdsfast.design.surrogate import with_few_states


def process(n=40, ports=1):
    rng, poles = np.random.default_rng(0), np.r_[0.05, -np.geomspace(0.5, 10, n - 1)]
    T = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(1, 3, n)
    B, C = rng.uniform(0.2, 1, (2, ports, n)) / n**0.5
    back = np.linalg.inv(T)
    return tds.system(T * poles @ back, Bu=T @ B.T, hBu=1.0, Cy=C @ back)


@pytest.mark.parametrize("order", [0, 2])
def test_the_abscissa_and_its_gradient_are_those_of_the_closed_loop(order):
    plant, rng, size = process(ports=2), np.random.default_rng(order), order + 2
    free = rng.random((size, size)) < 0.8
    structure = Structure(order, free, -0.3 * np.eye(size) * ~free, rng.uniform(1, 2, free.shape))
    x, gradient = rng.normal(size=free.sum()) / 3, np.empty(free.sum())

    def exact(x):
        return tds.spectral_abscissa(tds.closed_loop(plant, structure.controller(x)))

    value = ModalAbscissa(modal_plant(plant, structure))(x, gradient, np.inf)
    differences = [(exact(x + e) - exact(x - e)) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert value == pytest.approx(exact(x), abs=1e-11)
    assert np.allclose(gradient, differences, 1e-5, 1e-7)


def test_one_gain_is_as_good_as_a_search_on_a_pade_model():
    plant = process()
    model = tds.pade(plant, 10)
    A, B, C = (terms.sum(axis=0) for terms in (model.A, model.Bu, model.Cy))
    best = minimize_scalar(lambda k: np.linalg.eigvals(A + k * B @ C).real.max(), (0, -1), tol=1e-9)
    design = tds.stabilize(plant, starts=1)
    assert design.stable and design.objective <= best.fun + 1e-3 * abs(best.fun)


def test_a_norm_is_that_of_the_whole_plant():
    plant = process()
    plant = tds.replace(plant, Bw=plant.Bu[0], Cz=[[1], [0]] @ plant.Cy[0], Dzu=[[0], [0.3]])
    design = tds.minimize_hinf(plant, starts=1)
    gain = design.controller.D.item()
    norms = [tds.hinf_norm(tds.closed_loop(plant, gain * k)).value for k in (1, 0.97, 1.03)]
    assert design.objective == pytest.approx(norms[0], rel=1e-6) and norms[0] == min(norms)


def test_the_truncation_keeps_the_response():
    plant, s = process(), 0.55 + 1j * np.geomspace(0.1, 10, 9)  # the line that it is made for
    few = with_few_states(plant, 1.0, 0)
    assert len(few.E) < 10
    assert np.allclose(tds.transfer(few, s), tds.transfer(plant, s), 1e-3, 0)
