"""The rules of which a step is made, each as expressions."""
