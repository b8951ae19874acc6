"""Runs: settings, learners, checkpoints, TensorBoard, export and sweeps."""
