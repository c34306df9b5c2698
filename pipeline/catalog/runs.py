"""The runs of steps: a package's timeline."""

from typing import NamedTuple

from sqlalchemy import Connection, Engine, select

from pipeline.catalog.schema import step_runs

_INSERT = step_runs.insert()


class StepRun(NamedTuple):
    step: str
    outcome: str
    message: str
    started: float
    ended: float


def add_run(connection: Connection, package_id: str, run: StepRun) -> None:
    connection.execute(_INSERT, {**run._asdict(), "package_id": package_id})


def runs_of(catalog: Engine, package_id: str) -> list[StepRun]:
    query = select(*(step_runs.c[name] for name in StepRun._fields)).where(step_runs.c.package_id == package_id)
    with catalog.connect() as connection:
        return [StepRun(*row) for row in connection.execute(query.order_by(step_runs.c.sequence))]
