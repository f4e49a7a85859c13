"""The answer beside the design that was last tried."""

from __future__ import annotations

from sopt.report.blocks import Cell, Part, TableBlock, Words
from sopt.report.knowledge import Knowledge
from sopt.text.comparison import differing, feasibility_text, gap_text
from sopt.text.summary import response_text
from sopt.text.wording import objective_label, objective_texts


def beside_tried(knowledge: Knowledge) -> Part:
    part, solution, problem = Part("tried", "Beside the design that was tried"), knowledge.solution, knowledge.problem
    comparison, chosen = solution.comparison, solution.answer.chosen
    if comparison is None or chosen is None or comparison.tried.design == chosen.design:
        return part
    tried = comparison.tried
    texts = zip(objective_texts(problem, chosen.measured), objective_texts(problem, tried.measured))
    rows: list[tuple[str, ...]] = [
        (objective_label(problem, index), ours, theirs, f"it {gap_text(gap, tried.losses[index])}")
        for index, (gap, (ours, theirs)) in enumerate(zip(comparison.differences, texts))
    ]
    rows.append(("verdict", f"it {feasibility_text(solution, chosen)}", f"it {feasibility_text(solution, tried)}", ""))
    rows += [(*row, "") for row in differing(solution)]
    as_objectives = {objective.node.data for objective in problem.objectives if objective.node.op == "response"}
    for index, response in enumerate(problem.responses):
        if index not in as_objectives:
            rows.append((response.label, response_text(chosen, index), response_text(tried, index), ""))
    table = TableBlock(["", "This design", "The tried design", "Difference"], [list(map(Cell, row)) for row in rows])
    part.blocks.extend([Words("The variables in which the two designs agree are left out."), table])
    return part
