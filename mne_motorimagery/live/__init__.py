"""Sources of samples as they arrive, and outlets for what is decoded."""
