"""Draw the figure of the README: a simulated mixture, and the fluorophores that PARAFAC finds."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import factor_match_score
from skmultiway.plot import LandscapeDisplay, LoadingsDisplay

DEFAULT = Path(__file__).parent.parent / "docs" / "images" / "components.png"
STYLE = {"image.cmap": "magma", "axes.spines.top": False, "axes.spines.right": False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=DEFAULT, help="the image to write")
    path = parser.parse_args().file

    X, truth = make_fluorescence((20, 101, 49), 3, noise=0.15, scatter=True, as_dataarray=True)
    X = X.rename(emission="emission (nm)", excitation="excitation (nm)")
    model = PARAFAC(3, constraints="nonnegative").fit(X)
    mixture = X[truth[0].min(axis=1).argmax()]

    with plt.rc_context(STYLE):
        figure, axes = plt.subplots(
            1, 5, figsize=(13, 3), width_ratios=[1, 1, 1, 1, 1.5], layout="constrained"
        )
        axes[0].set_facecolor("0.7")
        mixture.plot(ax=axes[0], cmap="magma", vmin=0, add_colorbar=False)
        axes[0].set_title(f"one of {len(X)} mixtures", fontsize="medium")
        LandscapeDisplay.from_estimator(model, ax=axes[1:4]).colorbar_.remove()
        spectra = LoadingsDisplay.from_estimator(model, modes=1, ax=axes[4])
        spectra.legend_.remove()
        axes[4].set_title("their emission spectra", fontsize="medium")
        for ax, line in zip(axes[1:4], spectra.lines_[0], strict=True):
            ax.title.set(color=line.get_color(), fontweight="bold")
            ax.set(ylabel="", yticklabels=[])
            line.set_linewidth(2)
        figure.savefig(path, dpi=110, metadata={"Software": None})
    print(f"Wrote {path}. The match with the truth is {factor_match_score(model, truth):.4f}.")


if __name__ == "__main__":
    main()
