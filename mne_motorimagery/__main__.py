"""Run the command line as ``python -m mne_motorimagery``."""

import sys

from .app._cli import main

if __name__ == "__main__":
    sys.exit(main())
