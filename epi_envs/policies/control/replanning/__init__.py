"""Planning again as an uncertain episode unfolds."""
