"""Reading users' tables, and fitting scenarios to them."""
