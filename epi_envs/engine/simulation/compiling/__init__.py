"""From programs of expressions to machine code."""
