"""Model-predictive control: planning again as an uncertain episode unfolds."""
