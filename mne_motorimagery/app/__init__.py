"""The command line and its report, built on the public API alone."""
