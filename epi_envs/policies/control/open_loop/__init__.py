"""Open-loop control: plans that are fixed in advance, and observe nothing."""
