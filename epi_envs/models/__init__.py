"""The built-in diseases. Each file holds its paper's values, and scenarios change a few."""
