import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pennylane_varqbm as vq
import reference
from problems import COMPLEX


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_evolution(ax):
    state = vq.VarQITE(steps=5).gibbs(COMPLEX)
    for quantity in ("fidelity", "residual"):
        assert vq.plot_evolution(state, quantity, ax) is ax
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([0.5, state.fidelity()])
    assert (ax.lines[1].get_ydata() == state.trajectory.residuals).all()
    with pytest.raises(TypeError, match="VarQITE"):
        vq.plot_evolution(vq.Exact().gibbs(COMPLEX))


def test_history(ax):
    vq.plot_history([[4, 2, 1], [2, 1]], ax)
    assert ax.lines[0].get_ydata().tolist() == [3, 1.5, 1]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 4
    fit = vq.QBM(["Z"]).fit([0.2, 0.8], restarts=2, seed=0)
    assert vq.plot_history(fit).lines[0].get_ydata()[-1] == pytest.approx(fit.loss)


def test_distribution(ax):
    vq.plot_distribution([0.1, 0.2, 0.3, 0.4], ["01", "11"], ax)
    assert [bar.get_height() for bar in ax.patches] == [0, 0.5, 0, 0.5, 0.1, 0.2, 0.3, 0.4]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["00", "01", "10", "11"]


def test_density_matrix(ax):
    vq.plot_density_matrix(vq.Exact().gibbs(COMPLEX), "imag", ax)
    assert np.allclose(ax.images[0].get_array(), reference.gibbs(COMPLEX).imag)
    with pytest.raises(ValueError, match="rows and columns"):
        vq.plot_density_matrix(np.ones(4))


def test_named_columns_need_their_order():
    frame = pd.DataFrame({"wet": [1, 1, 1, 0], "rain": [0, 0, 0, 0]})
    with pytest.warns(vq.VarQBMWarning, match="wires=model.visible"):
        vq.plot_distribution([0.25, 0.75, 0, 0], frame)
    bars = vq.plot_distribution([0.25, 0.75, 0, 0], frame, wires=["rain", "wet"]).patches
    assert [bar.get_height() for bar in bars] == [0.25, 0.75, 0, 0] * 2


def test_names_stay_text():
    names = ["cost $5_$10", "_base"]
    ax = vq.plot_distribution(dict.fromkeys(names, (0.5, 0.5)))
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names


def test_a_spectrum_is_drawn_in_the_order_of_its_axes():
    spectra = np.arange(6.0).reshape(3, 2)
    (mesh,) = vq.plot_spectrum(spectra, [2.0, 0.0, 1.0], [5.0, 4.0]).collections
    assert mesh.get_array().tolist() == [[3, 5, 1], [2, 4, 0]]
    ax = vq.plot_spectrum(spectra, ["Γ", "$X", "M"], [4.0, 5.0])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Γ", "$X", "M"]
    with pytest.raises(ValueError, match="a row for each momentum"):
        vq.plot_spectrum(spectra.T, [0, 1, 2], [4.0, 5.0])
