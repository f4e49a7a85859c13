"""Stands in for the laboratory: `python pretend.py next.csv` fills in the file. The chemistry is made up."""

import csv
import math
import sys
from pathlib import Path

SPEED = {"water": 0.5, "ethanol": 1.6, "toluene": 1.0}
DECAY = {"water": 1.5, "ethanol": 1.2, "toluene": 0.5}


def react(temperature, hours, solvent):
    converted = 1 - math.exp(-0.3 * SPEED[solvent] * hours * 2 ** ((temperature - 70) / 18))
    impurity = 0.4 * DECAY[solvent] * hours * 2 ** ((temperature - 70) / 12)
    return {"yield": round(max(0, 96 * converted - impurity), 1), "impurity": round(impurity, 2)}


if __name__ == "__main__":
    sheet = Path(sys.argv[1])
    reader = csv.DictReader(sheet.read_text("utf-8-sig").splitlines())
    rows = [row | react(float(row["temperature"]), float(row["hours"]), row["solvent"]) for row in reader]
    with sheet.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, reader.fieldnames)
        writer.writeheader()
        writer.writerows(rows)
