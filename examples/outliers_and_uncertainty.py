"""Find a spike and a bad sample in simulated spectra, refit, and put errors on the loadings."""

import numpy as np

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence
from skmultiway.inspection import bootstrap, influence, jackknife, level_jackknife
from skmultiway.metrics import match_components

SPIKE = (3, 22, 9)
BAD_SAMPLE = 11


def main() -> None:
    X, truth = make_fluorescence(n_components=3, scatter=True)
    X[SPIKE] += 2 * np.nanstd(X)
    shifted = np.roll(truth[1], 1, axis=0) - truth[1]
    X[BAD_SAMPLE] += (shifted * truth[0][BAD_SAMPLE]) @ truth[2].T
    print(f"Planted: a spike in cell {SPIKE}, and a wavelength shift in sample {BAD_SAMPLE}.")

    model = PARAFAC(3).fit(X)
    result = influence(model, X)
    sizes = np.abs(result.studentized_residuals)
    print("\ncell          studentized  Cook's distance")
    worst = np.argsort(-np.nan_to_num(sizes), axis=None)[:3]
    cells = [tuple(map(int, np.unravel_index(position, X.shape))) for position in worst]
    for cell in cells:
        studentized, cook = result.studentized_residuals[cell], result.cooks_distance[cell]
        print(f"{cell!s:13} {studentized:11.1f}  {cook:15.4f}")

    sse, moves = result.level_sse[0], level_jackknife(model, X).displacement
    print("\nsample  leverage  residual SS / median  displacement")
    for sample in np.argsort(-sse)[:3]:
        leverage, ratio = result.level_leverage[0][sample], sse[sample] / np.median(sse)
        print(f"{sample:6}  {leverage:8.2f}  {ratio:20.1f}  {moves[sample]:12.4f}")
    bad = int(sse.argmax())
    print(f"\nFound: a spike in cell {cells[0]}, and bad sample {bad}.")

    X[cells[0]] = np.nan
    clean = np.delete(X, bad, axis=0)
    model = PARAFAC(3).fit(clean)
    largest = np.nanmax(np.abs(influence(model, clean).studentized_residuals))
    print(f"Without them, the largest studentized residual is {largest:.1f}.")

    errors = jackknife(model, clean)
    lower, upper = (limits[1] for limits in errors.confidence_intervals(0.95))
    emission = match_components(model, truth, modes=(1, 2)).align(truth)[1]
    print("\ncomponent  emission peak  95% interval      truth")
    for component, peak in enumerate(model.factors_[1].argmax(axis=0)):
        at = peak, component
        print(
            f"{component:9}  {errors.factors[1][at]:13.4f}  "
            f"{lower[at]:.4f} to {upper[at]:.4f}  {emission[at]:.4f}"
        )
    covered = np.mean((lower <= emission) & (emission <= upper))
    print(f"\nThe intervals cover {covered:.0%} of the true emission loadings.")
    print("They assume independent errors, which these simulated spectra have.")
    lower, upper = (
        limits[1] for limits in bootstrap(model, clean, n_resamples=50).confidence_intervals()
    )
    covered = np.mean((lower <= emission) & (emission <= upper))
    print(f"Those of the bootstrap, which assumes only independent samples, cover {covered:.0%}.")


if __name__ == "__main__":
    main()
