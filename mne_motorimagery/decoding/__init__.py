"""Classifiers, labels and statistics."""
