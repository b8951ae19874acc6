"""From a task to machine code, and the simulator that runs it."""
