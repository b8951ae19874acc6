"""The parts of a trained agent: its card, its network and how it follows an episode."""
