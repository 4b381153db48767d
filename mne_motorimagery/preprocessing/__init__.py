"""Steps from a signal to a signal."""
