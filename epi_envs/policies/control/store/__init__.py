"""The plans that come with the bundled scenarios."""
