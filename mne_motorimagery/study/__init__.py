"""From recordings to trials, folds, scores and a report."""
