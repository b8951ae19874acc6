"""What is to be solved: a declaration, its scenario and keywords, and the task that joins them."""
