"""I know four laws of point vortices. How many of them say something new?"""

from skconserve import SVDRankTransformer
from skconserve.datasets import make_point_vortices

NAMES = ["momentum in x", "momentum in y", "angular momentum", "energy"]

for n_vortices in (2, 3):
    data = make_point_vortices(n_vortices, duration=10, random_state=0)
    ranker = SVDRankTransformer(
        data.formulas,  # any list of SymPy expressions in the column names
        time_column="t",
        trajectory_column="trajectory",
        parameter_columns=data.parameter_columns,
    ).fit(data.frame)
    print(f"{n_vortices} vortices: explained ratios {ranker.explained_ratio_.round(3)}")
    print("  independent:", ", ".join(NAMES[k] for k in ranker.support_))
