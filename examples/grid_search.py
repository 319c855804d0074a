"""How many laws are there, and which degree do they need? Tune a pipeline by its score."""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_lotka_volterra

data = make_lotka_volterra(n_trajectories=24, dt=0.05, noise=0.01, random_state=0)

# Scale the states only: time and run labels pass through as they are.
scaler = make_column_transformer(
    (StandardScaler(), data.state_columns), remainder="passthrough", verbose_feature_names_out=False
).set_output(transform="pandas")
pipeline = Pipeline(
    [("scale", scaler), ("laws", ConservationLawDiscoverer(**data.roles, random_state=0))]
)

grid = {"laws__degree": [1, 2, 3], "laws__n_laws": [1, 2]}
search = GridSearchCV(pipeline, grid, cv=GroupKFold(2))
search.fit(data.frame, groups=data.frame["trajectory"])
print("Best:", search.best_params_)

cells = pd.DataFrame(search.cv_results_["params"]).set_axis(["degree", "laws kept"], axis=1)
scores = cells.assign(score=search.cv_results_["mean_test_score"])
scores = scores.pivot(index="degree", columns="laws kept", values="score")
print(scores.round(3))

ax = scores.plot.bar(rot=0, ylabel="score on held-out runs", figsize=(6, 3.6))
ax.axhline(0, color="black", linewidth=0.8)
ax.set_title("A law that drifts scores below no law")
for bars in ax.containers:
    ax.bar_label(bars, fmt="%.2f", padding=2)
ax.margins(y=0.12)
plt.savefig("grid_search.png", dpi=110, bbox_inches="tight")
print("Saved grid_search.png")
