"""Where a policy stands between a simple baseline and the best plan known."""


def share_of_gap(objective: float, baseline: float, best: float) -> float | None:
    """0 at `baseline` and 1 at `best`, or None where the two cannot be told apart.

    From doing nothing this is the score, and from the best fixed levels the gain.
    """
    gap = baseline - best
    if gap <= 1e-7 * max(abs(baseline), abs(best)):
        return None
    return float((baseline - objective) / gap)
