"""The plots draw the values that the results hold."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES

import hkfast as hk

EVERYTHING = ["Q", "density", "positions"]


def test_paths_cross_the_seam_without_streaks():
    run = hk.simulate(hk.Model(0.2, 0.02, L=2), 20, n=20, x0=0, seed=0, record="positions")
    lines = [line.get_ydata() for line in hk.plot.paths(run).lines]
    assert len(lines) == 20
    for drawn, path in zip(lines, run["positions"].T.to_numpy(), strict=True):
        assert np.nanmax(np.abs(np.diff(drawn))) < 0.2
        assert np.isnan(drawn).sum() == (np.abs(np.diff(path)) > 1).sum() > 0
        assert np.isin(path, drawn).all()


def test_a_large_population_is_sampled_and_says_so():
    ax = hk.plot.paths(hk.simulate(hk.Model(0.1), 1, n=500, record="positions"), max_agents=7)
    assert len(ax.lines) == 7
    assert "7 of 500" in ax.get_ylabel()


def test_density_and_Q_show_the_data_on_the_given_axes():
    run = hk.simulate(hk.Model(0.1, 0.02, boundary="reflecting"), 5, n=100, seed=0)
    left, right = Figure().subplots(1, 2)
    assert hk.plot.density(run, ax=left) is left
    assert_array_equal(left.collections[0].get_array(), run["density"].T)
    curve, uniform = hk.plot.order_parameter(run, ax=right).lines
    assert_array_equal(curve.get_ydata(), run["Q"])
    assert_allclose(uniform.get_ydata(), 0.01 + 0.99 * 0.19)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("t", "record", "axes"), [(2, EVERYTHING, 4), (0, EVERYTHING, 4), (1, [], 1)]
)
def test_overview_draws_what_was_recorded(boundary, t, record, axes):
    run = hk.simulate(hk.Model(0.1, 0.02, boundary=boundary), t, n=3, seed=5, record=record)
    figure = hk.plot.overview(run)
    assert len(figure.axes) == axes
    assert "seed 5" in figure.get_suptitle()


def test_a_missing_record_says_how_to_get_it():
    with pytest.raises(ValueError, match="add 'positions' to `record`"):
        hk.plot.paths(hk.simulate(hk.Model(0.1), 1, n=3))


def test_profiles_are_smooth_curves_through_the_records():
    run = hk.solve(hk.Model(0.2, 0.06), 10, lambda x: 1 + np.cos(2 * np.pi * x), grid=64)
    (line,) = hk.plot.profiles(run, times=[5.01]).lines
    assert line.get_label() == "t = 5"
    assert_allclose(line.get_ydata()[:-1:8], run["density"].sel(time=5), atol=1e-12)
    assert len(hk.plot.profiles(run).lines) == 6


def test_a_snapshot_has_x_across_and_integrates_out_z():
    run = hk.solve(hk.Model(0.4, 0.5, dim=3, L=2), 0, lambda x, y, z: 1 + x + 0 * y, grid=8)
    shown = hk.plot.snapshot(run).collections[0].get_array()
    assert_allclose(shown, np.tile(1 + run["x"], (8, 1)) / 7.5)


def test_comparison_needs_one_model():
    model = hk.Model(0.2, 0.06)
    run, field = hk.simulate(model, 1, n=50), hk.solve(model, 2, lambda x: 1)
    labels = hk.plot.comparison(run, field).get_legend_handles_labels()[1]
    assert labels == ["agents, t = 1", "mean field, t = 1"]
    with pytest.raises(ValueError, match="different models"):
        hk.plot.comparison(run, field.assign_attrs(R=0.1))


def test_an_open_line_has_a_uniform_value_only_if_it_began_uniform():
    model = hk.Model(10, boundary="open")
    given = hk.simulate(model, 1, x0=np.linspace(0, 100, 50))
    assert len(hk.plot.order_parameter(given).lines) == 1
    drawn = hk.simulate(hk.Model(10, L=100, boundary="open"), 1, n=100)
    assert_allclose(hk.plot.order_parameter(drawn).lines[1].get_ydata(), 0.01 + 0.99 * 0.19)


def test_phase_boundaries_are_drawn_in_order_of_R():
    lines = hk.theory.phase_boundaries([0.4, 0.25, 0.3])
    drawn = hk.plot.phase_boundaries(lines).lines[0]
    assert_array_equal(drawn.get_xdata(), [0.25, 0.3, 0.4])
    assert_array_equal(drawn.get_ydata(), lines["spinodal"][[1, 2, 0]])


def test_a_sweep_is_drawn_after_a_mean_or_a_selection():
    sweep = hk.sweep([0.3, 0.25], [0.02, 0.01], n=5, t=1, replicas=2)
    mean = sweep.mean("replica", keep_attrs=True)
    shown = hk.plot.phase_diagram(mean).collections[0].get_array()
    assert_array_equal(shown, mean["Q"].T[::-1, ::-1])
    curve = hk.plot.phase_diagram(sweep.sel(R=0.3)).lines[-4]
    assert_array_equal(curve.get_ydata(), mean["Q"].sel(R=0.3)[::-1])
    with pytest.raises(ValueError, match="no longer has its values of R"):
        hk.plot.phase_diagram(sweep.mean("R", keep_attrs=True))


def test_both_counts_share_a_panel():
    run = hk.simulate(hk.Model(0.05), 50, n=30, seed=0, every=25, record=["clusters", "components"])
    (ax,) = hk.plot.overview(run).axes
    assert_array_equal(
        [line.get_ydata() for line in ax.lines], [run["clusters"], run["components"]]
    )
    assert hk.plot.cluster_count(run.drop_vars("clusters")).get_ylabel() == "components"


def test_a_comparison_of_unrelated_results_warns():
    model, ramp = hk.Model(0.2, 0.05), np.arange(1.0, 65)
    run = hk.simulate(model, 2, n=2000, rho0=ramp, seed=1)
    hk.plot.comparison(run, hk.solve(model, 2, ramp))
    with pytest.warns(hk.InputWarning, match="nearest record is at t = 1"):
        hk.plot.comparison(run, hk.solve(model, 1, ramp))
    with pytest.warns(hk.InputWarning, match="did not begin from the same density"):
        hk.plot.comparison(run, hk.solve(model, 2, np.ones(64)))
