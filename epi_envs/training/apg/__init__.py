"""Analytic policy gradients: a recurrent policy, trained by gradients through the JAX form."""
