"""Hold down the left or the right arrow key while a command lasts."""

import json
import sys

from pynput.keyboard import Controller, Key

keyboard, keys = Controller(), {"left": Key.left, "right": Key.right}
try:
    for line in sys.stdin:
        record = json.loads(line)
        keyboard.touch(keys[record["label"]], record["event"] == "start")
finally:
    # Ctrl-C must not leave a key held down.
    for key in keys.values():
        keyboard.release(key)
