"""Text as people save it, for the readers of both tables and YAML."""
