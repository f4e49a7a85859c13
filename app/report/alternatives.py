"""Other designs set beside the answer: the runners-up, and the answer with one variable changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from sopt.compiler.arrays import Design, Floats, as_tuples
from sopt.compiler.declarations import Constraint
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Evaluations
from sopt.report.blocks import Cell, Part, TableBlock, Tone, Words
from sopt.report.knowledge import Knowledge
from sopt.runtime.observations.measurement import Measurement
from sopt.text.wording import (
    counted,
    design_texts,
    first_few,
    objective_label,
    objective_texts,
    percent,
    show,
    show_within,
    with_interval,
)

_RUNNERS_UP = 4
_NEAR_MISSES = 2
_MAX_CHANGES = 100
_MAX_RESPONSES = 3
_STEP = 0.05  # of the range of a variable whose levels are too close to go by
_ALIKE = 3  # other levels to show of a variable that has no order


def runners_up(knowledge: Knowledge) -> Part:
    part, tried = Part("runners-up", "Runners-up"), knowledge.tried
    if not knowledge.answer:
        return part
    is_feasible, evaluations = knowledge.solution.answer.feasible, tried.evaluations
    order = np.lexsort((evaluations.loss, evaluations.violation))
    order = order[~knowledge.is_answer[order]]
    if is_feasible:
        is_better = evaluations.loss < evaluations.loss[knowledge.is_answer][0]
        feasible, missed = order[evaluations.feasible[order]], order[(is_better & ~evaluations.feasible)[order]]
        rivals = [*feasible[:_RUNNERS_UP], *missed[:_NEAR_MISSES]]
        words = (
            "The best of the other feasible designs that were run."
            if len(feasible)
            else "No other design that was run is feasible."
        )
        words += " Last come the near misses: better designs that break a limit." if len(missed) else ""
    else:
        rivals, words = list(order[:_RUNNERS_UP]), "The designs that came next nearest to being feasible."
    if rivals:
        if knowledge.solution.noisy and knowledge.beliefs:
            words += (
                " Values marked ≈ weigh a design's own runs against all the others, so that luck counts for little."
            )
        part.blocks.extend([Words(words), _Comparison(knowledge, as_tuples(tried.designs[rivals])).table()])
    return part


def one_level_changes(knowledge: Knowledge) -> Part:
    part = Part("changes", "One change at a time")
    changed = list(islice(_changed(knowledge), _MAX_CHANGES + 1))
    if knowledge.problem.simulators and not knowledge.beliefs and not knowledge.problem.objective.explicit:
        changed = [design for design in changed if design in knowledge.solution.outcomes]  # of others, nothing is known
    if changed:
        words = "What moving one variable by one level would do."
        if not all(domain.steps_by_levels for domain in knowledge.space.domains):
            words += f" A continuous or logarithmic variable moves by about {percent(_STEP)} of its range."
        if not all(domain.ordered for domain in knowledge.space.domains):
            words += " A label or a catalogue's row is swapped for those most like it."
        table = _Comparison(knowledge, changed[:_MAX_CHANGES]).table()
        if any(cell.tone == "predicted" for row in table.rows for cell in row):
            words += (
                " Values marked ≈ come from the fitted models. Their ranges and chances are only the models' own "
                "guesses, and real results often fall outside them: run a design before you rely on it."
            )
        words += f" These are the first {_MAX_CHANGES} changes." if len(changed) > _MAX_CHANGES else ""
        part.blocks.extend([Words(words), table])
    return part


def _changed(knowledge: Knowledge) -> Iterator[Design]:
    """Yield the answer with one variable moved. The other parts of a mixture make up for it."""
    if knowledge.answer is None:
        return
    space, design = knowledge.space, knowledge.answer.design
    for index in np.flatnonzero(space.active(np.array([design]))[0]).tolist():
        level, domain = design[index], space.domains[index]
        scale = 0.0 if domain.steps_by_levels else _STEP
        others = domain.neighbours(level, scale) if domain.ordered else domain.nearest(level, _ALIKE)
        moved = np.repeat([design], len(others), axis=0)
        moved[:, index] = others
        projected = space.project(moved, held=np.arange(len(design)) == index, inequalities=False)
        yield from (other for other in as_tuples(projected) if other != design)


class _Comparison:
    """A table of designs, each by how it differs from the answer, and each saying where its numbers come from."""

    def __init__(self, knowledge: Knowledge, designs: Sequence[Design]) -> None:
        assert knowledge.answer
        self._designs = designs
        self._knowledge, self._problem, self._answer = knowledge, knowledge.problem, knowledge.answer
        problem = self._problem
        margins = [margin.mean for margin in self._answer.margins]
        formulas = [
            *(problem.response_constraints[index] for index in np.argsort(margins)),
            *problem.objectives,
        ]
        as_objectives = {each.node.data for each in problem.objectives if each.node.op == "response"}
        used = dict.fromkeys(index for formula in formulas for index in problem.graph.responses_in([formula]))
        self._responses = [i for i in used if i not in as_objectives][:_MAX_RESPONSES]
        self._explicit, self._limits = (
            Tape([c.holds for c in each]) for each in (problem.explicit_constraints, problem.response_constraints)
        )

    def table(self) -> TableBlock:
        problem, is_feasible = self._problem, self._knowledge.solution.answer.feasible
        names = [objective_label(problem, index) for index in range(len(problem.objectives))]
        names += [problem.responses[index].label for index in self._responses]
        first = [Cell(self._knowledge.answer_name if is_feasible else "the nearest", "good" if is_feasible else "")]
        rows = [first + self._measured(self._answer), *([self._change(d), *self._cells(d)] for d in self._designs)]
        columns = ["Design", *names, "Constraints", "Based on"]
        shown = [place for place in range(len(columns)) if any(row[place].text for row in rows)]
        return TableBlock([columns[place] for place in shown], [[row[place] for place in shown] for row in rows])

    def _change(self, design: Design) -> Cell:
        for digits in (4, 7, 15):
            old, new = (design_texts(self._problem, each, digits) for each in (self._answer.design, design))
            if changes := [f"{label}: {old[label]} → {new[label]}" for label in old if old[label] != new[label]]:
                break
        return Cell("\n".join(changes[:6]), aside=f"and {len(changes) - 6:,} more" if len(changes) > 6 else "")

    def _cells(self, design: Design) -> list[Cell]:
        knowledge, outcome = self._knowledge, self._knowledge.solution.outcomes.get(design)
        if not knowledge.space.allows(design):
            broken = _broken(self._problem.explicit_constraints, self._explicit(np.array([design]))[0])
            return self._unmeasured(
                design, Cell(f"not allowed: {broken}", "bad"), "the formulas" if self._problem.simulators else ""
            )
        if outcome and not outcome.usable:
            return self._unmeasured(design, Cell("run failed" if outcome.failed else "cannot work", "bad"), "its run")
        if outcome and outcome.partly_run:
            return self._unmeasured(design, Cell("ruled out", "bad"), "some of its runs")
        if design in knowledge.settled:
            return self._measured(knowledge.settled[design])
        if not self._problem.simulators:
            return self._measured(Measurement(self._problem, design, []))
        measured = knowledge.solution.measure(design) if outcome else None
        if measured and not (knowledge.solution.noisy and knowledge.beliefs):
            return self._measured(measured)
        if knowledge.beliefs:
            return self._predicted(design, f"{_runs(measured)} and the models" if measured else "predicted, not run")
        return self._unmeasured(
            design, Cell("unknown" if self._problem.response_constraints else "", "quiet"), "not run"
        )

    def _measured(self, measured: Measurement) -> list[Cell]:
        answer, texts = self._knowledge.solution.answer, objective_texts(self._problem, measured)
        is_sure = answer.feasible if measured is self._answer else not self._knowledge.solution.noisy
        verdict = Cell(
            "hold" if self._problem.explicit_constraints or self._problem.response_constraints else "", "good"
        )
        if not measured.feasible:
            holds = self._limits(np.array([measured.design]), measured.means[None])[0]
            verdict = Cell(f"breaks {_broken(self._problem.response_constraints, holds)}", "bad")
        elif self._problem.response_constraints and not is_sure:
            verdict = Cell("not confirmed", "doubt")
        return [
            *(
                Cell(texts[index], aside=self._knowledge.difference_text(loss.mean, index))
                for index, loss in enumerate(measured.losses)
            ),
            *(Cell(with_interval(measured.response(index))) for index in self._responses),
            verdict,
            Cell(_runs(measured)),
        ]

    @cached_property
    def _beliefs(self) -> tuple[Evaluations, Floats]:
        designs = np.array(self._designs)
        return self._knowledge.draws(designs), self._knowledge.believed(designs)

    def _predicted(self, design: Design, basis: str) -> list[Cell]:
        problem, place, (drawn, believed) = self._problem, self._designs.index(design), self._beliefs
        objectives = self._explicit_objectives(design)
        for index, objective in enumerate(problem.objectives):
            if not objective.explicit:
                values = objective.sign * drawn.losses[:, place, index]
                objectives[index] = _approximate(np.quantile(values, [0.5, 0.025, 0.975], method="nearest"))
        verdict, chance = (
            Cell("hold" if problem.explicit_constraints else "", "good"),
            float(drawn.feasible[:, place].mean()),
        )
        if problem.response_constraints:
            odds = "over 95" if chance > 0.95 else "under 5" if chance < 0.05 else round(100 * chance)
            words = "likely hold" if chance >= 0.8 else "likely broken" if chance <= 0.2 else "in doubt"
            tone: Tone = "good" if chance >= 0.8 else "bad" if chance <= 0.2 else "doubt"
            verdict = Cell(words, tone, f"the models give it {odds} %")
        return [
            *objectives,
            *(_approximate(believed[:, place, i]) for i in self._responses),
            verdict,
            Cell(basis, "predicted"),
        ]

    def _unmeasured(self, design: Design, verdict: Cell, basis: str) -> list[Cell]:
        return [*self._explicit_objectives(design), *[Cell("")] * len(self._responses), verdict, Cell(basis, "quiet")]

    def _explicit_objectives(self, design: Design) -> list[Cell]:
        """Return a cell for each objective, which is empty unless a formula gives its value."""
        losses = self._problem.explicit_losses(np.array([design]))[0].tolist()
        return [
            Cell(show(objective.sign * loss, 8), aside=self._knowledge.difference_text(loss, index))
            if np.isfinite(loss)
            else Cell("")
            for index, (objective, loss) in enumerate(zip(self._problem.objectives, losses))
        ]


def _approximate(values: Floats) -> Cell:
    """Return the cell for a median and the ends of its range."""
    if not np.isfinite(values).all():
        return Cell("may be undefined", "predicted")
    median, low, high = (show_within(value, float(np.ptp(values))) for value in values.tolist())
    return Cell(f"≈ {median}", "predicted", f"perhaps {low} to {high}")


def _runs(measured: Measurement) -> str:
    return counted(max(map(len, measured.runs)), "run") if measured.runs else ""


def _broken(constraints: Sequence[Constraint], holds: Floats) -> str:
    names = list(dict.fromkeys(constraint.name for constraint, held in zip(constraints, holds) if held != 1))
    return first_few(names, 3)
