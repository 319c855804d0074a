"""Which degree do the laws need? Search for it in a pipeline that scales the states."""

from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_lotka_volterra

data = make_lotka_volterra(n_trajectories=40, dt=0.05, random_state=0)

# Scale the states only: time and run labels pass through as they are.
scaler = make_column_transformer(
    (StandardScaler(), data.state_columns), remainder="passthrough", verbose_feature_names_out=False
).set_output(transform="pandas")
pipeline = Pipeline(
    [("scale", scaler), ("laws", ConservationLawDiscoverer(**data.roles, random_state=0))]
)

search = GridSearchCV(pipeline, {"laws__degree": [1, 2, 3]}, cv=GroupKFold(3))
search.fit(data.frame, groups=data.frame["trajectory"])
for degree, score in zip([1, 2, 3], search.cv_results_["mean_test_score"], strict=True):
    print(f"degree {degree}: score {score:.3f}")
print("Best:", search.best_params_)
