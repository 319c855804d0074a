"""My CSV holds only the noisy angle of a pendulum. What is its energy?"""

import tempfile
from pathlib import Path

import pandas as pd
from sklearn.pipeline import make_pipeline

from skconserve import ConservationLawDiscoverer, VelocityEstimator
from skconserve.datasets import make_pendulum

with tempfile.TemporaryDirectory() as folder:  # stands in for your own measurements
    csv = Path(folder) / "swings.csv"
    make_pendulum(noise=0.002, random_state=0).frame.drop(columns="omega").to_csv(csv, index=False)
    table = pd.read_csv(csv)

roles = {"time_column": "t", "trajectory_column": "trajectory", "angle_columns": ["theta"]}
pipeline = make_pipeline(
    VelocityEstimator(**roles), ConservationLawDiscoverer(**roles, random_state=0)
)
print(pipeline.fit(table)[-1].summary())
