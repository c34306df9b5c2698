"""A workflow as a picture's source: Mermaid or DOT."""

from collections.abc import Iterator

from pipeline.engine.workflow.model import Workflow


def _arrows(workflow: Workflow) -> Iterator[tuple[str, str, bool]]:
    """From, to, and whether it is taken on error."""
    for folder in workflow.receive:
        yield f"{folder}/", workflow.first, False
    for step in workflow.steps.values():
        yield step.id, step.on_success, False
        yield step.id, step.on_error, True


def mermaid(workflow: Workflow) -> str:
    arrows = list(_arrows(workflow))
    # Nodes are numbered, since Mermaid reserves words such as `end`.
    nodes = {name: f"n{number}" for number, name in enumerate(dict.fromkeys(n for arrow in arrows for n in arrow[:2]))}
    rows = [f'{node}["{name}"]' if name in workflow.steps else f'{node}(["{name}"])' for name, node in nodes.items()]
    rows += [f"{nodes[start]} {'-. error .->' if error else '-->'} {nodes[end]}" for start, end, error in arrows]
    return "\n    ".join(["flowchart TD", f"%% {workflow.name}", *rows])


def dot(workflow: Workflow) -> str:
    rows = [f'"{step}" [shape=box];' for step in workflow.steps]
    style = ' [style=dashed, color=firebrick, label="error"]'
    rows += [f'"{start}" -> "{end}"{style if error else ""};' for start, end, error in _arrows(workflow)]
    return "\n    ".join([f'digraph "{workflow.name}" {{', *rows]) + "\n}"
