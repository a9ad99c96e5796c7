"""Arguments, options and further outputs that the manual documents without a listing."""

import io
import pickle
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.io import loadmat, savemat
from scipy.special import lambertw

import tdsfast as tds
from tdsfast import matlab as m
from tdsfast.matlab import design
from tdsfast.matlab.options import STABOPT, read_options
from tests.cases import plant

ORDER = "B1 C1 D11 B2 C2 D12 D21 D22".split()
MAIN = "Bu Cy Dyu Bw Cz Dyw Dzu Dzw".split()
DOCUMENTED = {
    m.tds_roots_options: {
        "fix_N": 9,
        "max_size_evp": 2e3,
        "newton_tol": 1e-8,
        "newton_max_iter": 5,
        "commensurate_basic_delay": 0.5,
        "quiet": True,
    },
    m.tds_gamma_r_options: {"quiet": 1, "Ntheta": 20},
    m.tds_CD_options: {"tol": 1e-6, "quiet": True, "Ntheta": 20, "CD0": -1},
    m.tds_hinfnorm_options: {
        "Ntheta": 5,
        "fix_N": 40,
        "omega_init": [2],
        "pred_tol": 0.1,
        "newton_tol": 1e-9,
    },
    m.tds_stabopt_options: {
        "nstart": 2,
        "roots": m.tds_roots_options(fix_N=3),
        "Ntheta": 5,
        "cpumax": 60,
        "fvalquit": -1,
        "gradient_sampling": True,
        "method": "CD",
        "w1": 0.1,
        "w2": 0.2,
        "print_level": 0,
    },
    m.tds_hiopt_options: {
        "nstart": 2,
        "cpumax": 60,
        "fvalquit": 1,
        "gradient_sampling": True,
        "print_level": 1,
        "alpha": 0.5,
        "roots": m.tds_roots_options(quiet=True),
    },
}
SCALAR = tds.system(0.5, Bu=1, hBu=1, Cy=1)


@pytest.mark.parametrize(
    "create",
    [
        m.tds_create,
        lambda *a, **k: m.tds_create_neutral([0.5], [3], *a, **k),
        lambda *a, **k: m.tds_create_ddae(2, *a, **k),
    ],
)
def test_every_channel_by_position_flag_and_keyword(create):
    sums = [(name, [k + 1.0], [0.1 * k]) for k, name in enumerate(ORDER)]
    for sys in (
        create([-1], [0], *(part for each in sums for part in each[1:])),
        create([-1], [0], *(part for each in sums[::-1] for part in each)),
        create([-1], **{n: v for n, v, _ in sums}, **{"h" + n: h for n, _, h in sums}),
    ):
        for (old, value, h), new in zip(sums, MAIN, strict=True):
            assert getattr(sys, new).item() == m.get(sys, old)[0].item() == value[0]
            assert getattr(sys, "h" + new).tolist() == m.get(sys, "h" + old).tolist() == h


def test_empty_placeholders_and_one_state():
    sys = m.tds_create([-1], [0], [], [], [], [], [], [], [[1, 2]], [0.5], [[3]])
    assert (sys.Bw.tolist(), sys.hBw.tolist(), sys.Cz.tolist()) == ([[[1, 2]]], [0.5], [[[3]]])
    assert m.get(sys, "p1") == m.get(sys, "mB1") == 0
    assert m.tds_create([-1], 0, [2], [[3]]).Cy.item() == 3


def test_cells_from_a_mat_file():
    def as_cell(*items):
        cell = np.empty(len(items), object)
        cell[:] = items
        return cell

    file = io.BytesIO()
    A, B, C = as_cell(-np.eye(2), np.ones((2, 2))), as_cell(np.ones((2, 1))), as_cell(np.eye(2))
    savemat(file, {"A": A, "hA": [0, 1.5], "B": B, "hB": 2, "C": C})
    read = loadmat(file)
    sys = m.tds_create(*(read[name] for name in ("A", "hA", "B", "hB", "C")))
    assert_array_equal(sys.A, list(A))
    assert (sys.hA.tolist(), sys.hBu.tolist(), sys.hCy.tolist()) == ([0, 1.5], [2], [0])


def test_replace_takes_both_sets_of_names_and_single_terms():
    sys = m.tds_create([-1, -2], [0, 1], [1], 2, [1], 0)
    new = m.replace(sys, "A{2}", 5, "hB1", 3, Cy=4)
    assert (new.A.ravel().tolist(), new.hBu.item(), new.Cy.item()) == ([-1, 5], 3, 4)
    assert sys.A.ravel().tolist() == [-1, -2]
    assert m.get(m.replace(sys, B1=[]), "mB1") == 0
    assert m.replace(2 * sys, "B1{1}", 7).Bu.item() == 7  # from blocks
    assert m.get(m.replace(m.ss(1, 2, 3, 4), "D", 5), "D").item() == 5


@pytest.mark.parametrize("make", DOCUMENTED)
def test_every_documented_option_is_kept(make):
    values = DOCUMENTED[make]
    pairs = [part for item in values.items() for part in item]
    for options in make(*pairs), make(**values), pickle.loads(pickle.dumps(make(**values))):
        assert all(getattr(options, name) == value for name, value in values.items())
    for name in values:
        with pytest.raises(ValueError, match=f"Did you mean '{name}'"):
            make(name.upper() + "x", 1)


def test_design_options_reach_the_search(monkeypatch):
    calls = []

    def spy(*arguments, **options):
        calls.append(options)
        return tds.stabilize(*arguments, **options)

    monkeypatch.setattr(design, "stabilize", spy)
    K = m.tds_stabopt_static(SCALAR, options=DOCUMENTED[m.tds_stabopt_options])
    assert K.item() == approx(-np.exp(-0.5), abs=1e-4)
    assert calls == [
        {"starts": 2, "method": "strong", "max_time": 60, "target": -1}
        | {"gradient_sampling": True, "w1": 0.1, "w2": 0.2}
    ]


def test_print_level(capsys):
    lines = []
    for level in range(4):
        m.tds_stabopt_static(SCALAR, "options", {"print_level": level, "nstart": 2})
        lines.append(len(capsys.readouterr().out.splitlines()))
    assert lines[:3] == [0, 1, 3] and lines[3] > 5


def test_a_failed_design_says_so():
    hopeless = tds.system(2, Bu=1, hBu=1, Cy=1, Bw=1, Cz=1)
    with pytest.warns(tds.TdsWarning, match="stabili"):
        m.tds_stabopt_static(hopeless)
    with pytest.raises(RuntimeError):
        m.tds_hiopt_static(hopeless)


def test_the_abscissa_does_not_depend_on_r():
    sys, exact = m.tds_create([-1], [1]), lambertw(-1).real
    for r in (-50, 0, 10, -np.inf):
        assert m.tds_sa(sys, r, m.tds_roots_options("fix_N", 1)) == approx(exact)
        assert m.tds_strong_sa(sys, r, {"CD": m.tds_CD_options()}) == approx(exact)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("region", [[-3], [-4, 1, -30, 9], [-4, 1, 5, 30], [-4, 1, -30, -5]])
def test_further_outputs_of_tds_roots(unit, region):
    sys = m.tds_create([-unit], [1 / unit])
    box = region[0] * unit if len(region) == 1 else np.multiply(region, unit)
    L, LD, info = m.tds_roots(sys, box, nargout=3)
    assert len(L) >= 4 and len(LD) == info.N + 1 and info.N == info.N_original
    assert not (info.max_size_evp_enforced or info.gamma_r_exceeds_one)
    exact = unit * lambertw(-1, np.arange(-9, 9))
    assert abs(info.newton_final_values[:, None] - exact).min(axis=1).max() < 1e-10 * unit
    assert abs(L[:, None] - info.newton_final_values).min(axis=1).max() < 1e-10 * unit
    assert set(info.newton_initial_guesses) <= set(LD)
    assert info.newton_residuals.max() < 1e-12
    assert not len(info.newton_unconverged_initial_guesses) + len(info.newton_large_corrections)
    assert len(m.tds_roots(sys, box, nargout=2)) == 2


def test_the_size_limit_lowers_the_degree_but_loses_no_root():
    options = m.tds_roots_options("max_size_evp", 24)
    L, LD, info = m.tds_roots(plant("retarded_four_states"), -1.5, options, nargout=3)
    assert (len(L), len(LD), info.N, info.max_size_evp_enforced) == (25, 24, 5, True)
    assert info.N_original > 5
    moved = abs(info.newton_final_values - info.newton_initial_guesses)
    assert moved[info.newton_large_corrections - 1].min() > 1e-2


def test_newton_options_and_indices_from_one():
    options = m.tds_roots_options(newton_max_iter=0)
    info = m.tds_roots(m.tds_create([-1], [1]), -1, options, nargout=3)[2]
    assert info.newton_unconverged_initial_guesses.tolist() == [1, 2]


def test_a_fixed_degree_that_loses_roots_warns_unless_quiet():
    sys = plant("retarded_four_states")
    with pytest.warns(tds.UnconfirmedWarning, match="of the 25 roots"):
        m.tds_roots(sys, -1.5, m.tds_roots_options(fix_N=3))
    L, _, info = m.tds_roots(sys, -1.5, m.tds_roots_options(fix_N=3, quiet=True), nargout=3)
    assert len(L) < 25 and info.N == 3


def test_a_lowered_degree_warns_if_no_info_shows_it():
    with pytest.warns(tds.UnconfirmedWarning, match="LD is of degree 5"):
        m.tds_roots(plant("retarded_four_states"), -1.5, {"max_size_evp": 24}, nargout=2)


@pytest.mark.parametrize("options", [{}, {"fix_N": 20}])
@pytest.mark.parametrize("r", [0, 0.16, -0.6])
def test_a_half_plane_with_gamma_of_one_warns_once(r, options):
    """Example 2.6 has no root right of -0.17, but C_D = 0.1616."""
    ndde = m.tds_create_neutral([-3 / 4, 1 / 2], [1, 2], [1 / 4, -1 / 3], [0, 1])
    with pytest.warns(tds.InfiniteRootsWarning, match=r"gamma\(r\) >= 1") as caught:
        found = m.tds_roots(ndde, r, options)
    assert len(caught) == 1 and (len(found) > 0) == (r < 0)
    assert not len(m.tds_roots(ndde, 0.17, options)) + len(
        m.tds_roots(ndde, [0, 1, -9, 9], options)
    )


def test_quiet_leaves_other_threads_their_warnings(monkeypatch):
    ndde, filters = plant("half_plane_with_root_chain"), []

    def abscissa(sys):
        filters.extend(warnings.filters)
        m.tds_roots(ndde, -0.6)
        other = threading.Thread(target=m.tds_roots, args=(ndde, -0.5))
        other.start()
        other.join()

    monkeypatch.setattr(tds, "spectral_abscissa", abscissa)
    with pytest.warns(tds.InfiniteRootsWarning, match="-0.5") as caught:
        m.tds_sa(ndde, 0, {"quiet": True})
        assert filters == warnings.filters
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["r*"], ("r", "*", "None")),
        (["ob", "MarkerSize", 3], ("b", "o", "None")),
        (["k-.."], ("k", ".", "-.")),
        (["--gs", "Color", "m"], ("m", "s", "--")),
        (["blackdiamond"], ("k", "d", "None")),
        (["red", "Marker", "square"], ("r", "s", "None")),
    ],
)
def test_line_specs(arguments, expected):
    line = m.tds_eigenplot([1j, -1j], *arguments).lines[0]
    assert (line.get_color(), line.get_marker(), line.get_linestyle()) == expected


def test_a_mask_without_a_basis_fixes_entries_at_zero():
    sys = m.tds_create([0.5], 0, [1], 1, [[[1], [1]]], 0)
    options = {"print_level": 0, "nstart": 1}
    K = m.tds_stabopt_static(sys, mask=[[1, 0]], initial=[[-0.7, 0.1]], options=options)
    assert K[0] == approx([-np.exp(-0.5), 0], abs=1e-3)


def test_info_of_an_endless_half_plane_and_of_an_ode():
    info = m.tds_roots(plant("half_plane_with_root_chain"), -0.6, {"quiet": True}, nargout=3)[2]
    assert info.gamma_r_exceeds_one and info.N == 30
    L, LD, info = m.tds_roots(m.tds_create([[[-1, 1], [0, -3]]]), -2, nargout=3)
    assert_allclose(L, [-1])
    assert_allclose(LD, [-1, -3])
    assert info.N == 0


def test_an_unstable_system_has_no_norm():
    hinf, wPeak = m.tds_hinfnorm(SCALAR, m.tds_hinfnorm_options("fixN", 30), nargout=2)
    assert hinf == np.inf and np.isnan(wPeak)


DELTA = m.tds_create_delta([1], [1], ["c"], ["s"])
SECOND = m.tds_uncertain_matrix([2], [1], [1])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: m.tds_create([-1], 0, "B3", [1]), ValueError, "Unknown field 'B3'"),
        (lambda: m.tds_create([-1], 0, "B2"), TypeError, "no value"),
        (lambda: m.tds_create([-1], 0, [1], 0, B1=2), TypeError, "B1 is given twice"),
        (lambda: m.tds_create([-1], 0, "B2", [1], 0, [1]), TypeError, "too many"),
        (lambda: m.tds_create([-1], 0, "C2", [1], -1), ValueError, "hC2 must not be negative"),
        (lambda: m.tds_create([np.eye(2)], 0, [np.eye(3)]), ValueError, "B1 has shape"),
        (lambda: m.tds_create([-1, -2]), ValueError, "hA"),
        (lambda: m.tds_create([]), ValueError, "A is empty"),
        (lambda: m.tds_create_tf([1], [1, 1]), TypeError, "TAU"),
        (lambda: m.tds_create_cl(tds.system(1, Bu=1, Cy=1, Dyu=1), 1), ValueError, "ill-posed"),
        (lambda: m.replace(SCALAR, "hA(0)", 1), ValueError, "counted from 1"),
        (lambda: m.replace(SCALAR, hb1=1), ValueError, "Did you mean 'hB1'"),
        (lambda: m.get(SCALAR, "ma"), ValueError, "Did you mean 'mA'"),
        (lambda: m.tds_roots(SCALAR, 0, {"fixN": 3}), ValueError, "Did you mean 'fix_N'"),
        (lambda: m.tds_roots(SCALAR, 0, {"fix_N": 10**6}), ValueError, "fix_N must be at most"),
        (lambda: m.tds_roots(SCALAR, 0, "quiet"), TypeError, "options must be"),
        (lambda: m.tds_roots(SCALAR, 0, nargout=4), ValueError, "nargout"),
        (lambda: m.tds_sa(SCALAR, m.tds_roots_options()), TypeError, "r must"),
        (lambda: m.tds_roots_options("quiet"), TypeError, "no value"),
        (lambda: m.tds_roots_options("quiet", "no"), ValueError, "True or False"),
        (lambda: m.tds_stabopt_options(method="cd"), ValueError, "Did you mean 'CD'"),
        (lambda: m.tds_stabopt_static(SCALAR, "intial", 0), ValueError, "Did you mean 'initial'"),
        (lambda: m.tds_stabopt_dynamic(SCALAR, "options", {}), TypeError, "nc must"),
        (lambda: m.tds_eigenplot([1], "Markersise", 2), ValueError, "Did you mean 'markersize'"),
        (lambda: m.tds_eigenplot([1], "rb"), ValueError, "'rb' is neither"),
        (lambda: m.tds_eigenplot([1], "r*", "MarkerSize"), TypeError, "no value"),
        (lambda: m.tds_create_delta([1], [1, 1], ["r"], ["f"]), ValueError, "one length"),
        (lambda: m.tds_uncertain_delay([0], [1]), ValueError, "ind must be at least 1"),
        (lambda: m.add_uncertainty(SCALAR, DELTA, 0, [SECOND]), ValueError, r"uA\{1\}.*at most 1"),
        (lambda: m.add_uncertainty(SCALAR, DELTA, 0, [[], []]), ValueError, "mA = 1"),
        (lambda: m.add_uncertainty(SCALAR, DELTA, 1, [], [SECOND]), TypeError, "uncertain_delay"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_loop_of_a_neutral_plant_is_that_of_closed_loop():
    P = m.tds_create_neutral([0.3], [1], [-2], [0], [1], 0.4, [1], 0, [0.2], 0.7, "B2", 1, "C2", 1)
    K = m.ss(-1, 1, -0.5, -0.8)
    ours, exact = m.tds_create_cl(P, K), tds.closed_loop(P, K)
    assert m.tds_strong_sa(ours) == approx(tds.strong_spectral_abscissa(exact))
    assert m.tds_hinfnorm(ours) == approx(tds.hinf_norm(exact).value)
    assert_allclose(m.tds_sigma(ours, [0, 1, 9]).T, tds.sigma(exact, [0, 1, 9]))


def test_a_fine_ntheta():
    sys = plant("strong_abscissa_nominal")
    assert m.tds_gamma_r(sys, 0, m.tds_gamma_r_options("Ntheta", 40)) == approx(1.25)
    assert m.tds_CD(sys, m.tds_CD_options("Ntheta", 40)) == approx(0.1616004581)


def test_a_coarse_ntheta_loses_no_maximum():
    for seed in range(40):
        H = np.random.default_rng(seed).normal(size=(3, 3, 3))
        sys = tds.system(-np.eye(3), H=H, hH=[1, 2, 3])
        assert m.tds_gamma_r(sys, 0, {"Ntheta": 2}) == approx(tds.gamma(sys, points=20))


def from_file(**variables):
    savemat(file := io.BytesIO(), variables)
    return loadmat(file)


def test_both_spellings_of_the_degree_can_be_assigned():
    options = m.tds_hinfnorm_options()
    options.fixN = 30
    assert m.tds_hinfnorm(SCALAR, options) == m.tds_hinfnorm(SCALAR)
    assert m.tds_hinfnorm_options(**options).fix_N == 30
    options.fix_N = 40
    with pytest.raises(TypeError, match="twice"):
        m.tds_hinfnorm(SCALAR, options)


@pytest.mark.parametrize("numbers", [object, float])
def test_uncertainty_from_loadmat(numbers):
    rows = {"dim1": [1.0, 2.0], "dim2": [3.0, 1.0], "ind": [2.0, 1.0], "w": [0.5, 2.0]}
    texts = {"type": np.array(["r", "c"], object), "norm": np.array(["f", "s"], object)}
    data = from_file(**{k: np.array(row, numbers) for k, row in rows.items()}, **texts)
    delta = m.tds_create_delta(data["dim1"], data["dim2"], data["type"], data["norm"])
    assert delta == m.tds_create_delta([1, 2], [3, 1], ["r", "c"], ["f", "s"])
    assert m.tds_uncertain_delay(data["ind"], data["w"]) == ((2, 1), (0.5, 2))
    assert m.tds_uncertain_matrix(data["ind"], [1, 1], [1, 1]).ind == (2, 1)


def test_options_from_loadmat():
    given = {"nstart": 2.0, "method": "CD", "cpumax": np.inf, "roots": {"quiet": True, "fix_N": []}}
    loaded = from_file(options=given)["options"]
    assert read_options(loaded, STABOPT) == m.tds_stabopt_options(**given)
