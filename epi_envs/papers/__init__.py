"""The papers behind the built-in models: their figures beside ours, and a page for each model."""

# Each has a module here with a function `compute`, and its statements in data/papers.
PAPERS = ("sir", "malaria", "chlamydia", "hcv")
