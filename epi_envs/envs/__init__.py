"""The three environment classes over one simulator. No disease appears here."""
