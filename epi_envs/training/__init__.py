"""Stable-Baselines3 runs: settings, checkpoints, TensorBoard, export and sweeps."""
