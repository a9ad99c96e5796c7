"""Every form of call in the listings of the TDS-CONTROL manual, with the figures that it gives."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy import array, eye, ones, zeros
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import tdsfast as tds
from tdsfast import matlab as m
from tests.cases import CASES, figures, gains, plant


def cell(name, field):
    """The matrices of a case, as a list of arrays."""
    return [array(item) for item in CASES[name]["system"][field]]


def assert_same(system, name):
    for field, expected in vars(plant(name)).items():
        assert_array_equal(getattr(system, field), expected, field, strict=True)


def given(name, part):
    fields = CASES[name]["design"][part]
    return m.ss(*(fields[key] for key in "ABCD"))


def two_delays():
    return m.tds_create_neutral([-3 / 4, 1 / 2], [1, 2], [1 / 4, -1 / 3], [0, 1])


def test_retarded_roots_plot_and_abscissa():
    rdde = m.tds_create(cell("retarded_four_states", "A"), [0, 1])
    assert (m.get(rdde, "mA"), m.get(rdde, "n")) == (2, 4)
    cr = m.tds_roots(rdde, -1.5)
    assert len(cr) == 25
    assert m.tds_eigenplot(cr) is plt.gca()
    assert len(plt.gca().lines[0].get_xdata()) == 25
    assert m.tds_sa(rdde, -1.5) == approx(0.6176424668)
    assert len(m.tds_roots(rdde, -4.5)) == 495
    assert len(m.tds_roots(rdde, -4.5, m.tds_roots_options("max_size_evp", 2000))) == 495


def test_quasipolynomials():
    qp = m.tds_create_qp([[1, 0, 4], [0, 0, -3]], [0, 0.1])
    assert_array_equal(m.get(qp, "A"), [[[0, 1], [-4, 0]], [[0, 0], [3, 0]]])
    assert m.tds_roots(qp, -2)[0] == approx(-0.1520463832 + 0.9961199817j)
    qp = m.tds_create_qp([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2])
    assert_array_equal(qp.A, [[[0, 1], [-1, 2]], [[0, 0], [-2, 2]], [[0, 0], [-1, 0]]])
    compact = m.tds_create([eye(2), eye(2)], [0, 1])
    assert len(m.tds_roots(qp, -4)) == len(m.tds_roots(compact, -4)) == 34


def test_neutral_system_and_its_difference_equation():
    name = "neutral_single_delay"
    ndde = m.tds_create_neutral(cell(name, "H"), [1], cell(name, "A"), [0, 1])
    assert_same(ndde, name)
    assert len(m.tds_roots(ndde, [-3, 1, -60, 60])) == 42
    delay_diff = m.get_delay_difference_equation(ndde)
    assert_same(delay_diff, "difference_single_delay")
    assert len(m.tds_roots(delay_diff, [-3, 1, -60, 60])) == 40


def test_changing_a_neutral_delay():
    ndde, region = two_delays(), [-0.9, 0.2, -500, 500]
    options = m.tds_roots_options("max_size_evp", 1500)
    cr = m.tds_roots(ndde, region, options)
    assert len(cr) == 319
    assert m.tds_eigenplot(cr, "Markersize", 4).lines[0].get_markersize() == 4
    ndde = m.replace(ndde, "hH(2)", 2.05)
    assert len(m.tds_roots(ndde, region, options)) == 327
    ndde = m.replace(ndde, "hH(2)", 2.005)
    assert len(m.tds_roots(m.get_delay_difference_equation(ndde), region, options)) == 320
    assert m.tds_strong_sa(ndde, -0.2) == approx(0.1613860564)
    assert m.tds_gamma_r(ndde, 0) == approx(1.25)


def test_half_plane_with_a_chain():
    with pytest.warns(tds.InfiniteRootsWarning):
        cr = m.tds_roots(two_delays(), -0.6)
    with pytest.warns(tds.InfiniteRootsWarning):
        cr2 = m.tds_roots(two_delays(), -0.6, m.tds_roots_options("fix_N", 200))
    assert cr[0] == approx(cr2[0]) == approx(-0.1701180462 + 0.823826862j)
    assert len(cr2) > 100


def test_to_ddae_gives_the_printed_matrices():
    ddae = m.to_ddae(two_delays())
    assert_array_equal(ddae.E, [[0, 1], [0, 0]])
    assert_allclose(ddae.A, [[[0.25, 0], [1, -1]], [[-1 / 3, 0], [-0.75, 0]], [[0, 0], [0.5, 0]]])


def test_descriptor_loop_by_hand_and_from_its_parts():
    name = "ddae_closed_loop_by_hand"
    CL = m.tds_create_ddae(CASES[name]["system"]["E"], cell(name, "A"), [0, 1])
    delay_diff = m.get_delay_difference_equation(CL)
    assert m.get(delay_diff, "n") == 3
    assert m.tds_CD(delay_diff) == approx(-3.423442991)
    assert len(m.tds_roots(CL, -3)) == 29
    assert m.tds_strong_sa(CL, -4) == approx(-0.2844804367)

    A, B, C, D = cell("ddae_closed_loop_from_plant", "A"), eye(2), [1, 1], [0.01, 0.01]
    P = m.tds_create(A, [0, 1], [B], [1], [C], [0], [D], [1])
    CL2 = m.tds_create_cl(P, m.ss(-3.48, 3.1, [[1.79], [-0.09]], [[-1.86], [-1.4]]))
    assert_array_equal(CL2.E, CL.E)
    assert_array_equal([CL2.A[CL2.hA == h].sum(axis=0) for h in (0, 1)], CL.A)


@pytest.mark.parametrize("form", [list, array, lambda items: array([items])])
def test_transmission_zeros_with_the_delays_left_out(form):
    B, C = form([0, 1, 0]), form([1, 0, 0])
    B = B.T if np.ndim(B) == 2 else B
    system = m.tds_create(cell("transmission_zeros_advanced", "A"), [0, 1], [B], [C])
    assert_same(system, "transmission_zeros_advanced")
    found = m.tds_tzeros(system, [-4, 4, -50, 50])
    assert len(found) == 17
    assert_allclose(found * np.exp(-found), -1)


def test_smith_predictor_loop():
    qp = m.tds_create_qp([[1.5, 3], [0.5, 2], [-0.5, -2]], [0, 1, 1.5])
    options = {"roots": m.tds_roots_options("fix_N", 20, "quiet", True)}
    for item in CASES["smith_predictor_map"]["expect"]:
        tau, delta = item["tau"], item["delta"]
        qp = m.replace(qp, "hH(1)", tau, "hH(2)", tau + delta, "hA(2)", tau, "hA(3)", tau + delta)
        expected = item.get("value_merged", item["value"])
        assert m.tds_strong_sa(qp, -0.5, options) == approx(expected, abs=1e-6)


def test_heating_static_then_dynamic():
    name = "heating_open_loop"
    dA = [0, 6.5, 40, 13, 18, 2.8, 9.2]
    heating = m.tds_create(cell(name, "A"), dA, cell(name, "Bu"), 13.2, [eye(5)], 0)
    assert_same(heating, name)
    shown = m.get(heating)
    assert (shown.mA, shown.mB1, shown.hB1, shown.n, shown.p1, shown.q1) == (7, 1, 13.2, 5, 1, 5)
    opt = m.tds_stabopt_options("nstart", 1, "fvalquit", -0.0079)
    Dc, cl = m.tds_stabopt_static(heating, "options", opt, "initial", zeros((1, 5)), nargout=2)
    assert Dc.shape == (1, 5)
    assert m.tds_strong_sa(cl, -0.1) <= -0.0079
    opt.fvalquit, init_dyn = -0.03, m.ss(-1, ones((1, 5)), 1, Dc)
    K, cl = m.tds_stabopt_dynamic(heating, 1, "options", opt, "initial", init_dyn, nargout=2)
    assert (K.A.shape, K.B.shape, K.C.shape, K.D.shape) == ((1, 1), (1, 5), (1, 1), (1, 5))
    assert m.tds_strong_sa(cl, -0.1) <= -0.03


def test_neutral_loop_by_both_methods():
    name = "neutral_loop_open_loop"
    A, B, D = cell(name, "A"), cell(name, "Bu"), cell(name, "Dyu")
    sys = m.tds_create(A, 0, B, 5, [eye(3)], 0, D, [2.5, 5])
    options = m.tds_stabopt_options("method", "CD", "nstart", 1)
    _, cl = m.tds_stabopt_static(sys, "options", options, "initial", zeros((1, 3)), nargout=2)
    assert m.tds_strong_sa(cl, -1) <= -0.03085
    initial = list(np.random.default_rng(0).standard_normal((5, 1, 3)))
    options = m.tds_stabopt_options("method", "barrier", "nstart", 5)
    _, cl = m.tds_stabopt_static(sys, "options", options, "initial", initial, nargout=2)
    assert m.tds_sa(cl, -1) < 0 and m.tds_gamma_r(cl, 0) < 1


@pytest.mark.parametrize(
    ("name", "item"),
    [
        figure
        for figure in figures("strong_spectral_abscissa", "difference_abscissa", "strong_hinf_norm")
        if gains(figure.values[0]) and not figure.values[1].get("feedback_delay")
    ],
)
def test_loops_of_the_published_controllers(name, item):
    compute = {"strong_spectral_abscissa": m.tds_strong_sa, "difference_abscissa": m.tds_CD}
    cl = m.tds_create_cl(plant(name), gains(name))
    assert compute.get(item["quantity"], m.tds_hinfnorm)(cl) == approx(float(item["value"]))


def test_the_published_gamma_counts_the_feedback_as_a_delayed_term():
    cl = m.tds_create_cl(plant("neutral_loop_cd"), gains("neutral_loop_cd"))
    assert m.tds_gamma_r(cl, 0) == approx(0.9128)
    assert m.tds_gamma_r(m.replace(cl, f"hA({len(cl.hA)})", 1e-9), 0) == approx(0.955405673)


def test_a_feedback_delay_is_put_into_a_designed_loop():
    A, B, C, D = cell("fragile_feedback_gain", "A")[0], [2, 0, -2], [-7, 25, -11], 1
    sys = m.tds_create([A], [0], [B], [0], [C], [0], [D], [0])
    options = m.tds_stabopt_options("method", "barrier", "nstart", 1)
    Dc, cl = m.tds_stabopt_static(sys, "options", options, "initial", 0, nargout=2)
    assert Dc.item() == approx(-0.9979, abs=5e-5)
    cl = m.replace(cl, "hA(2)", 1e-2)
    with pytest.warns(tds.InfiniteRootsWarning):
        cr = m.tds_roots(cl, -1, m.tds_roots_options("fix_N", 40))
    assert m.tds_strong_sa(cl, -2) == approx(-0.2022, abs=5e-5) == cr[0].real
    fragile = m.replace(m.tds_create_cl(sys, -5), "hA(2)", 1e-2)
    assert_same(fragile, "fragile_feedback_gain_delayed")


def test_pyragas_feedback_with_a_cell_of_starts():
    A, B, C = [array([[-3.5, -6.5], [4.5, 5.5]])], [array([[1], [-1]])], [eye(2), -eye(2)]
    sys, o = m.tds_create(A, 0, B, 0, C, [0, 1]), m.tds_stabopt_options("nstart", 1)
    Dc, CL = m.tds_stabopt_static(sys, "options", o, "initial", [array([0, 0])], nargout=2)
    assert_allclose(Dc, [[-0.5917, 0.5347]], atol=1e-4)
    assert m.tds_strong_sa(CL, -2) == approx(-0.5234, abs=2e-4)


def test_descriptor_plants():
    name = "acceleration_feedback"
    E = CASES[name]["system"]["E"]
    P = m.tds_create_ddae(E, cell(name, "A"), 0, cell(name, "Bu"), 0.1, cell(name, "Cy"), 0)
    o = m.tds_stabopt_options("nstart", 1, "method", "CD")
    assert m.tds_stabopt_static(P, "options", o, "initial", 0).item() == approx(-0.7886, abs=5e-5)

    name = "pid_controller"
    E = CASES[name]["system"]["E"]
    P = m.tds_create_ddae(E, cell(name, "A"), [0, 1], cell(name, "Bu"), 0.2, cell(name, "Cy"))
    assert_same(P, name)
    mask, basis, initial = (given(name, part) for part in ("mask", "basis", "initial"))
    o = m.tds_stabopt_options("nstart", 1, "fvalquit", -1)
    K, cl = m.tds_stabopt_dynamic(
        P, 1, "mask", mask, "basis", basis, "initial", initial, "options", o, nargout=2
    )
    assert (K.A.tolist(), K.B.tolist()) == ([[0]], [[1, 0]])
    assert m.tds_strong_sa(cl, -2) <= -1


def test_static_mask_and_basis():
    name = "network_decentralized"
    Kinit, mask = CASES[name]["design"]["initial"]["D"], np.kron(eye(5), [1, 1])
    o = m.tds_stabopt_options("nstart", 1, "fvalquit", -1)
    K, cl = m.tds_stabopt_static(
        plant(name),
        "options",
        o,
        "initial",
        Kinit,
        "mask",
        mask,
        "basis",
        zeros((5, 10)),
        nargout=2,
    )
    assert not K[mask == 0].any()
    assert m.tds_strong_sa(cl, -6) <= -1


def test_transfer_functions():
    sys = m.tds_create_tf([[2, -1], [3, 0]], [[4, -2, 1], [0, 3, -1]], [0, 1])
    assert tds.transfer(sys, [2]).item() == approx(0.2787235424)
    P, Q = [[6, -2], [1, 0], [1, -1]], [[0, 0, 0], [5, -3, -2], [-2, 3, -2]]
    sys = m.tds_create_tf(P, Q, [[-2], [3], [1]], [1, 2, 0])
    assert tds.transfer(sys, [2]).item() == approx(0.152040936)
    assert m.get(sys, "hH").tolist() == [2]


def test_norms_and_singular_values():
    B, C = array([[1], [-1]]), array([[-2, 1]])
    sys = m.tds_create(cell("hinf_strictly_proper", "A"), [0, 1], "B2", [B], [2], "C2", [C], [0])
    assert m.tds_hinfnorm(sys, nargout=2) == approx((1.538788447, 3.557053))
    assert_allclose(m.tds_sigma(sys, [0, 1, 10]), [[0.4666666667, 0.5822510237, 0.3004022977]])
    A = cell("strong_hinf_feedthrough", "A")
    sys = m.tds_create(A, [0, 1], "B2", [B], 2, "C2", [C], 0, "D22", [1, 1, -2], [0, 1, 2])
    assert m.tds_hinfnorm(sys, nargout=2) == approx((4, np.inf))
    assert m.tds_hinfnorm(m.get_asymptotic_transfer_function(sys), nargout=2) == approx((4, np.inf))


def test_static_hinf_design():
    name = "hinf_design_descriptor"
    A, B1, B2, C1, C2 = (cell(name, field) for field in ("A", "Bu", "Bw", "Cy", "Cz"))
    sys = m.tds_create_ddae([[1, 0], [0, 0]], A, 0, B1, 0, C1, [1, 2], "B2", B2, "C2", C2)
    assert_same(sys, name)
    options = m.tds_hiopt_options("nstart", 1)
    _, cl = m.tds_hiopt_static(sys, "options", options, "initial", [0.25, -0.5], nargout=2)
    assert m.tds_hinfnorm(cl) <= 1.83335
    cl = m.tds_create_cl(sys, [-0.3533, -0.1012])
    assert m.tds_hinfnorm(m.get_asymptotic_transfer_function(cl)) == approx(1.833180568)


def test_structured_hinf_design_takes_the_options_of_stabopt():
    name = "noise_structured_design"
    A, B, C = cell(name, "A"), cell(name, "Bu"), cell(name, "Cy")
    sys = m.tds_create(A, [0, 1], B, 5, C, 0, "D12", [eye(2)], "C2", C)
    assert_same(sys, name)
    mask, basis, initial = (given(name, part) for part in ("mask", "basis", "initial"))
    o = m.tds_stabopt_options("nstart", 1, "fvalquit", 5)
    K, cl = m.tds_hiopt_dynamic(
        sys, 2, "options", o, "initial", initial, "basis", basis, "mask", mask, nargout=2
    )
    assert K.B[0, 1] == K.B[1, 0] == K.D[0, 1] == K.D[1, 0] == 0
    assert m.tds_hinfnorm(cl) <= 5
    assert m.tds_sigma(cl, [0, 1, 10]).shape == (2, 3)


def test_flags_in_any_order_and_matrices_without_a_cell():
    name = "mixed_sensitivity"
    A, B1, C1, B2, C2, D12, D22 = (cell(name, f) for f in "A Bu Cy Bw Cz Dyw Dzw".split())
    assert_same(
        m.tds_create(A, [0, 1], B1, 5, C1, 0, "D12", D12, "B2", B2, "C2", C2, "D22", D22), name
    )
    name = "model_reduction_order_5"
    for B, C in ([[0], [1]], [[1, 0]]), (array([0, 1]), [1, 0]):
        sys = m.tds_create(cell(name, "A"), [0, 1], "D12", 1, "B2", B, "C2", C, "D21", -1)
        assert_same(sys, name)


def test_mixed_performance():
    sys = plant("mixed_performance_alpha_1")
    options = m.tds_hiopt_options("nstart", 1, "alpha", 1)
    Dc1, cl = m.tds_hiopt_static(sys, "options", options, "initial", zeros((2, 2)), nargout=2)
    assert m.tds_strong_sa(cl, -1) <= -0.87505
    options = m.tds_hiopt_options("nstart", 1, "alpha", 0.5)
    _, cl = m.tds_hiopt_static(sys, "options", options, "initial", Dc1, nargout=2)
    assert 0.5 * (m.tds_strong_sa(cl, -1) + m.tds_hinfnorm(cl)) <= 0.3306495862


def test_uncertain_turning_process():
    sys = m.tds_create(cell("turning_uncertain", "A"), [0, 0.008])
    assert m.tds_strong_sa(sys, -30) == approx(-16.364605)
    delta = m.tds_create_delta([1, 1], [1, 1], ["r", "r"], ["f", "f"])
    uA0 = m.tds_uncertain_matrix([1, 2], [[0, -1 / 50], [0, -1550]], [[1e6, 0], [0, 0.005]])
    uA1 = m.tds_uncertain_matrix([1], [array([[0], [1 / 50]])], [array([[1e6, 0]])])
    uhA1 = m.tds_uncertain_delay([1], [0.001])
    utds = m.add_uncertainty(sys, delta, 1, [uA0, uA1], [[], uhA1])
    assert m.tds_psa(utds, 1) == approx(20.70220928)
    assert m.tds_dins(utds, [0, 1]) == approx(0.4124776527)
    assert m.tds_dist_ins is m.tds_dins
