"""Direct shooting: trying out and improving many plans at once, which every planner builds on."""
