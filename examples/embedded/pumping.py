"""Chooses a pump and a pipe. The model, its tables and its simulator all live in this program."""

import math
from typing import Any

import pandas as pd
from scipy.optimize import brentq

import sopt

MODEL = """
param lift = 18        # m
param length = 250     # m
param demand = 12      # l/s

table pumps from "pumps.csv"    # both are replaced by DataFrames below
table pipes from "pipes.csv"

var pump in pumps using shutoff, runout
var pipe in pipes using bore

simulator network(pump, pipe, lift, length) {
  response flow     # l/s
  response power    # kW
}

minimize cost: pump.price + length * pipe.price + 2500 * power
subject to enough: flow >= demand
"""

pumps = pd.DataFrame(
    {"name": f"P{head}-{flow}", "shutoff": head, "runout": flow, "price": 400 + round(1.6 * head * flow)}
    for head in (20, 25, 32, 40, 50, 63)
    for flow in (15, 20, 27, 36, 48)
)
pipes = pd.DataFrame(
    {"name": f"DN{bore}", "bore": bore, "price": round(0.02 * bore**1.5, 1)}
    for bore in (50, 65, 80, 100, 125, 150, 200)
)


def network(pump: dict[str, Any], pipe: dict[str, Any], lift: float, length: float) -> dict[str, float]:
    def head(flow: float) -> float:
        return float(pump["shutoff"] * (1 - (flow / pump["runout"]) ** 2))

    def loss(flow: float) -> float:
        """Hazen and Williams, for smooth pipe."""
        return 10.67 * length * math.pow(flow / 1000 / 140, 1.852) / math.pow(pipe["bore"] / 1000, 4.87)

    flow = brentq(lambda flow: head(flow) - lift - loss(flow), 0, pump["runout"])
    efficiency = 0.78 - 1.5 * (flow / pump["runout"] - 0.6) ** 2
    return {"flow": flow, "power": 9.81e-3 * flow * head(flow) / efficiency}


if __name__ == "__main__":
    model = sopt.parse(MODEL, tables={"pumps": pumps, "pipes": pipes})
    result = model.solve(budget=30, simulators={"network": network})
    print(result, end="\n\n")
    runs = pd.DataFrame(result.history)
    print(runs[runs["_feasible"]].nsmallest(5, "_objective")[["pump", "pipe", "flow", "power", "_objective"]])
