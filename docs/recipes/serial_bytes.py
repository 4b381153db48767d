"""Send L or R for each command, to the serial port that is named after the script."""

import json
import sys

import serial

with serial.Serial(sys.argv[1], baudrate=9600) as port:
    for line in sys.stdin:
        record = json.loads(line)
        if record["event"] == "start":
            port.write({"left": b"L", "right": b"R"}[record["label"]])
