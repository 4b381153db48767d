"""Classifiers of trials, populations and statistics."""
