"""The best plan for a model whose state and parameters are known."""
