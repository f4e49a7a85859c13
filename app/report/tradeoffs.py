"""The objective against each constrained quantity: what relaxing its limit would buy."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Floats, Ints, Mask
from sopt.compiler.declarations import Constraint
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Problem
from sopt.report import plots
from sopt.report.blocks import Figure, Figures, Part, Words
from sopt.report.course import answer_star
from sopt.report.knowledge import Knowledge
from sopt.text.wording import show

_MAX_PLOTS = 6
_NEAR = 3  # median distances from the limit, within which designs are in view at first


class Gauge(NamedTuple):
    """A limit as a quantity and the constant that bounds it. Where it has no such form, its margin and 0."""

    label: str
    node: Node
    bound: float
    side: int  # 1 for an upper bound, -1 for a lower one


def gauge_of(problem: Problem, limit: Constraint) -> Gauge:
    if limit.holds.op in ("<", "<="):
        left, right = limit.holds.operands[:2]
        for quantity, bound, side in ((left, right, 1), (right, left, -1)):
            if bound.is_constant:
                is_response = quantity.op == "response"
                label = problem.responses[quantity.data].label if is_response else f"the quantity in {limit.name}"
                return Gauge(label, quantity, float(bound.data), side)
    return Gauge(f"margin of {limit.name}", limit.margin, 0.0, -1)


def tradeoffs(knowledge: Knowledge) -> Part:
    part, limits = Part("trade-off", "The trade-off"), knowledge.problem.response_constraints
    if not limits or knowledge.design_count < 2 or not knowledge.is_answer.any():
        return part
    margins = np.nan_to_num(knowledge.tried.evaluations.margins[knowledge.is_answer][0], nan=-np.inf)
    tightest = np.argsort(margins, kind="stable")[:_MAX_PLOTS].tolist()
    holds = Tape([limit.holds for limit in limits])(knowledge.tried.designs, knowledge.tried.steadied) == 1
    figures = [_figure(knowledge, limits[index], np.delete(holds, index, axis=1).all(axis=1)) for index in tightest]
    words = "Each mark is a design that was run. The line is the best of them for any position of the limit"
    words += ", with the other constraints kept." if len(limits) > 1 else "."
    if knowledge.solution.noisy and knowledge.beliefs:
        words += " It allows for noise, so it need not touch the marks."
    if len(limits) > _MAX_PLOTS:
        words += f" These are the {_MAX_PLOTS} tightest of {len(limits):,} limits."
    part.blocks.extend([Words(words), Figures(figures)])
    return part


def _figure(knowledge: Knowledge, limit: Constraint, others_hold: Mask) -> Figure:
    problem, tried = knowledge.problem, knowledge.tried
    gauge, sign = gauge_of(problem, limit), problem.objective.sign
    x, steady_x = (_values(gauge, tried.designs, responses) for responses in (tried.measured, tried.steadied))
    seen = problem.evaluate(tried.designs, tried.measured)
    y, losses = sign * seen.loss, tried.evaluations.loss
    front = _front(gauge.side * steady_x, losses, others_hold)

    def describe(row: int) -> str:
        value = f"{gauge.label} {show(float(x[row]), 4)}"
        return plots.hover_text(
            knowledge.objective_text(seen.loss[row]), value, design=knowledge.values(tried.designs[row])
        )

    loosest = [gauge.side * np.nanmax(gauge.side * steady_x)] if len(front) else []
    beyond = gauge.side * (x - gauge.bound) > 0
    traces = [
        _partly_run(knowledge, gauge),
        plots.dots("feasible", "plain", x, y, seen.feasible, describe),
        plots.dots("breaks this limit", "missed", x, y, ~seen.feasible & beyond, describe),
        plots.dots("breaks another", "faint", x, y, ~seen.feasible & ~beyond, describe),
        plots.line("best", [*steady_x[front], *loosest], sign * losses[[*front, *front[-1:]]], shape="hv"),
        answer_star(knowledge, x, y),
    ]
    distances = np.abs(x - gauge.bound)
    is_near = knowledge.is_answer | (distances <= _NEAR * np.median(np.nan_to_num(distances, nan=np.inf)))
    gains = [row for place, row in enumerate(_gains(knowledge, gauge, steady_x, front)) if is_near[row] or not place]
    is_near[gains] = True
    across = plots.axis(gauge.label, np.append(x, gauge.bound), np.append(x[is_near], gauge.bound))
    up = plots.axis(
        knowledge.objective_label, y, plots.without_outliers(y[is_near], *y[knowledge.is_answer], *y[gains])
    )
    rule = {
        "type": "line",
        "x0": gauge.bound,
        "x1": gauge.bound,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": plots.RED, "width": 1.5, "dash": "dash"},
        "name": f"limit {show(gauge.bound)}",
        "showlegend": True,
    }
    title = f"{limit.name}: {limit.condition}" if limit.condition else limit.name
    finding = _what_relaxing_buys(knowledge, gauge, steady_x, gains)
    return Figure(plots.plot(traces, across, up, shapes=[rule]), title, plots.cropped(across, up), finding)


def _partly_run(knowledge: Knowledge, gauge: Gauge) -> plots.Spec:
    """Return marks for the designs that lack some scenarios, wherever their runs give both coordinates."""
    problem, (designs, responses) = knowledge.problem, knowledge.partly_run
    x, losses = _values(gauge, designs, responses), problem.evaluate(designs, responses).loss

    def describe(row: int) -> str:
        value = f"{gauge.label} {show(float(x[row]), 4)}"
        return plots.hover_text(knowledge.objective_text(losses[row]), value, design=knowledge.values(designs[row]))

    return plots.dots("not run in full", "partial", x, problem.objective.sign * losses, np.ones(len(x), bool), describe)


def _values(gauge: Gauge, designs: Ints, responses: Floats) -> Floats:
    values = Tape([gauge.node])(designs, responses)[:, 0]
    return np.where(np.abs(values) < 1e149, values, np.nan)  # beyond that, a margin only says true or false


def _front(demands: Floats, losses: Floats, eligible: Mask) -> Ints:
    """The designs that no other beats with a limit as tight, from the tightest limit to the loosest."""
    rows = np.flatnonzero(eligible & np.isfinite(demands) & np.isfinite(losses))
    rows = rows[np.lexsort((losses[rows], demands[rows]))]
    return np.compress(losses[rows] < np.r_[np.inf, np.minimum.accumulate(losses[rows])][:-1], rows)


def _gains(knowledge: Knowledge, gauge: Gauge, values: Floats, front: Ints) -> list[int]:
    """The first two designs beyond the limit that would beat the answer."""
    losses = knowledge.tried.evaluations.loss
    present = losses[knowledge.is_answer][0] if knowledge.solution.answer.feasible else np.inf
    return [row for row in front if gauge.side * (values[row] - gauge.bound) > 0 and losses[row] < present][:2]


def _what_relaxing_buys(knowledge: Knowledge, gauge: Gauge, values: Floats, gains: list[int]) -> str:
    losses, is_feasible = knowledge.tried.evaluations.loss, knowledge.solution.answer.feasible
    if not gains:
        found = "a better one" if is_feasible else "one that is now ruled out"
        in_full = " in full" * bool(len(knowledge.partly_run[0]))
        return f"Of the designs that were run{in_full}, relaxing this limit alone would not admit {found}."
    offers = []
    for row in gains:
        digits = 4 if abs(values[row] - gauge.bound) > 2e-3 * abs(gauge.bound) else 8
        outwards = Context(digits, ROUND_CEILING if gauge.side > 0 else ROUND_FLOOR)  # or it would not admit the design
        limit = "about " * knowledge.solution.noisy + show(float(outwards.create_decimal(f"{values[row]:.13g}")), 8)
        change = knowledge.difference_text(losses[row]) if is_feasible else ""
        offers.append(f"to {limit} would allow {knowledge.objective_text(losses[row])}" + (change and f" ({change})"))
    return f"Moving the limit from {show(gauge.bound)} {'; '.join(offers)}."
