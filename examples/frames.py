"""Tracks from a data frame, and trips back as one. Needs pandas."""

from pathlib import Path

import pandas as pd

import ray_hodge

HERE = Path(__file__).parent

fixes = pd.read_csv(HERE / "boats.csv", sep=";", decimal=",", skiprows=1)
result = ray_hodge.classify(
    HERE / "islands.geojson",
    fixes,
    gates={"West": (3, 60, 400), "East": (3.18, 60, 400)},
    landmarks=["Seal Island"],
    max_speed="30kn",
    engine="local",
)
trips = result.to_frame("pandas")
trips["minutes"] = (trips["end"] - trips["start"]).dt.total_seconds() / 60
print(trips.groupby("label")["minutes"].agg(["count", "mean"]).round(1))
result.save_report("boats.html", title="Boats past Seal Island")
