"""The papers behind the built-in models: their figures beside ours, and a page for each model."""
