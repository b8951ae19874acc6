"""The public functions, which `epi_envs` imports when they are first used."""
