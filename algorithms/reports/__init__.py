"""The HTML page, its plots, and what each family of methods puts on it."""
