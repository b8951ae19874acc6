"""A country's contact matrices and age table, as a scenario of a model with age bands."""
