"""
How many components are there?
==============================

A model with too few components mixes compounds, and one with too many splits them or fits noise.
These simulated spectra hold three fluorophores.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.model_selection import best_supported, compare_ranks, rank_evidence, split_half

X, _ = make_fluorescence((20, 41, 21), 3, as_dataarray=True)
model = PARAFAC(constraints="nonnegative", n_init=2)

ranks = compare_ranks(model, X, [1, 2, 3, 4, 5])
plot.RankDisplay.from_result(ranks)
plt.show()
print(ranks)

# %%
# The fit improves sharply up to three components, and hardly at all after that. A real component is
# also found again in other samples. Here are the spectra from two halves of the samples, first with
# three components and then with four.

# sphinx_gallery_thumbnail_number = 3
for size in (3, 4):
    halves = split_half(model.set_params(n_components=size), X)
    plot.SplitHalfDisplay.from_result(halves)
plt.show()

# %%
# With three components the two halves lie on top of each other. With four, each half makes up
# something different.
#
# The same rule works in scikit-learn's own search, where you can tune other settings beside it.

search = GridSearchCV(
    model,
    {"n_components": [2, 3, 4, 5]},
    cv=ShuffleSplit(2, test_size=0.5, random_state=0),
    scoring=rank_evidence,
    refit=best_supported,
).fit(X)
print(search.best_params_)
