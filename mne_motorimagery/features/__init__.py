"""Steps from trials to a table."""
