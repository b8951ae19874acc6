"""Fixed, scheduled, optimal, replanning and trained policies, behind one interface."""
