"""R0, critical levels and equilibria."""
