"""What the plots show."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from support import assert_close

import otoclab


@pytest.fixture(autouse=True)
def _closed_afterwards():
    yield
    plt.close("all")


def texts(ax):
    return " ".join(text.get_text() for text in ax.figure.findobj(Text))


def test_overlaid_results_get_their_own_colours_and_labels():
    first, second = (otoclab.run(otoclab.study("qubit", gamma=g), points=5) for g in (1, 2))
    together, in_turn = (
        otoclab.plot([first, second]),
        otoclab.plot(second, otoclab.plot(first), label="mine"),
    )
    for ax in (together, in_turn):
        colours = [to_hex(line.get_color()) for line in ax.lines]
        assert set(colours[:2]).isdisjoint(colours[2:])
    assert "gamma = 1 gamma = 2" in texts(together)
    assert "mine: reduced" in texts(in_turn)
    assert "qubit: A = X1, B = X1" in texts(together)
    with pytest.raises(ValueError, match="one label for each"):
        otoclab.plot([first, second], label="one")


def test_steps_have_markers_and_whole_ticks():
    ax = otoclab.plot(otoclab.run(otoclab.study("kicked", sites=2, steps=3)))
    assert {line.get_marker() for line in ax.lines} == {"o"}
    assert all(tick.is_integer() for tick in ax.get_xticks())


def test_a_long_sweep_has_a_colour_bar():
    ax = otoclab.plot(
        otoclab.sweep("qubit", {"p": range(9)}, job="run", points=3, out="o", workers=1)
    )
    assert ax.get_legend() is None
    assert ax.figure.axes[1].get_ylabel() == "p"


def test_a_heat_map_has_zero_in_the_middle():
    ax = otoclab.plot(otoclab.lightcone(otoclab.study("kicked", sites=3)))
    assert_close(ax.collections[0].get_clim(), [-1, 1], 1e-12)
    assert "kicked: A = Z[i], B = Z1" in texts(ax)


def test_the_convergence_plot_shows_the_formula_and_the_reduced_otoc():
    result = otoclab.study("qubit").converge()
    lines = {
        line.get_label(): line.get_ydata() for line in otoclab.plot(result).figure.axes[1].lines
    }
    assert_close(lines["circuit"], result.values.real, 0)
    assert_close(
        [lines["formula"][0], lines["reduced OTOC"][0]],
        [result.target, np.exp(-2.4) * np.cos(2.4)],
        1e-12,
    )


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.layout
def test_a_legend_lies_outside_its_data_and_a_title_names_the_state_and_the_bath():
    ax = otoclab.plot(
        otoclab.run(otoclab.study("transmons", sites=2, state="01"), bath="echo", points=5)
    )
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert (legend.overlaps(ax.get_window_extent()), legend.y0 >= 0) == (False, True)
    assert not legend.overlaps(ax.xaxis.label.get_window_extent())
    assert ax.figure.get_suptitle() == "transmons: A = Z[L], B = X1, in |01>, echo"


def test_a_title_leaves_out_what_a_sweep_varies():
    result = otoclab.sweep(
        "qubit", {"a": ["X1", "Y1"]}, job="run", points=3, out="grid", workers=1, format="svg"
    )
    assert "A =" not in otoclab.plot(result).figure.get_suptitle()
    assert Path("grid/sweep.svg").read_text().lstrip().startswith("<?xml")


def test_an_overlay_has_one_curve_for_each_result_and_no_two_alike():
    results = [otoclab.run("qubit", bath=bath, points=5) for bath in ("infinite", "fresh", "echo")]
    ax = otoclab.plot(results)
    assert (
        len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == len(ax.lines) == 3
    )
    assert ax.lines[1].get_ydata().tolist() == results[1].fresh.real.tolist()
    assert "bath" not in ax.figure.get_suptitle()
    assert len(otoclab.plot(results, curves=["full", "reduced"]).lines) == 6


def test_chosen_curves_on_a_logarithmic_axis(cli):
    result = otoclab.run("qubit", points=5)
    ax = otoclab.plot(result, curves="correction,full", log=True)
    assert (ax.get_yscale(), labels(ax)) == ("log", ["correction", "scrambling bath (full)"])
    assert ax.lines[1].get_ydata().tolist() == abs(result.full.real).tolist()
    with pytest.raises(ValueError, match="no curve 'fresh'; choose among full"):
        otoclab.plot(result, curves="fresh")
    assert (
        cli(
            "run", "qubit", "--curves", "reduced", "--log", "--format", "pdf", "--out", "talk"
        ).status
        == 0
    )
    assert Path("talk/run.pdf").read_bytes().startswith(b"%PDF")
    assert "did you mean 'svg'" in cli("converge", "qubit", "--format", "sgv", "--out", "talk").err
    assert "give --out" in cli("run", "qubit", "--log").err
