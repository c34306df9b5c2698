"""Prometheus metrics. They are read from the catalog, so they cover every worker on every machine."""

import time
from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Connection, Engine, func, select

from pipeline.catalog.copies import checked_in_the_future
from pipeline.catalog.schema import copies, packages, step_runs
from pipeline.site import Site


def exposition(site: Site, catalog: Engine) -> bytes:
    return generate_latest(_CatalogCollector(site, catalog))


class _CatalogCollector(Collector):
    def __init__(self, site: Site, catalog: Engine) -> None:
        self._site, self._catalog = site, catalog

    def collect(self) -> Iterator[Metric]:
        with self._catalog.connect() as connection:
            yield from _queues(connection)
            yield from _steps(connection)
            yield from _copies(connection, self._site.settings.audit.recheck_after)


def _queues(connection: Connection) -> Iterator[Metric]:
    states = GaugeMetricFamily("muniment_packages", "Packages in each state.", labels=["state"])
    rows = connection.execute(select(packages.c.state, func.count()).group_by(packages.c.state))
    counts = {row[0]: row[1] for row in rows}
    for state in ("running", "waiting", "failed", "rejected", "completed"):
        states.add_metric([state], counts.get(state, 0))
    labels = ["workflow", "step", "waits_on"]
    depth = GaugeMetricFamily("muniment_queue_depth", "Packages at each step.", labels=labels)
    oldest = GaugeMetricFamily("muniment_oldest_wait_seconds", "How long the oldest has been there.", labels=labels)
    passed = (step_runs.c.package_id == packages.c.id) & step_runs.c.outcome.not_in(["waiting", "unavailable"])
    since = func.coalesce(select(func.max(step_runs.c.ended)).where(passed).scalar_subquery(), packages.c.created)
    query = select(packages.c.workflow, packages.c.step, packages.c.waits_on, since)
    waits: dict[tuple[str, ...], list[float]] = {}
    for workflow, step, on, start in connection.execute(query.where(packages.c.state.in_(["running", "waiting"]))):
        waits.setdefault((workflow, step, on or "worker"), []).append(max(time.time() - start, 0))
    for key, seconds in waits.items():
        depth.add_metric(key, len(seconds))
        oldest.add_metric(key, max(seconds))
    yield from (states, depth, oldest)


def _steps(connection: Connection) -> Iterator[Metric]:
    times = SummaryMetricFamily("muniment_step_seconds", "Runs of steps, and their time.", labels=["step", "outcome"])
    failures = CounterMetricFamily("muniment_step_failures", "Runs of each step that failed.", labels=["step"])
    keys = (step_runs.c.step, step_runs.c.outcome)
    query = select(*keys, func.count(), func.sum(step_runs.c.ended - step_runs.c.started)).group_by(*keys)
    failed: dict[str, int] = {}
    for step, outcome, count, seconds in connection.execute(query):
        times.add_metric([step, outcome], count, seconds)
        failed[step] = count if outcome == "failure" else failed.get(step, 0)
    for step, count in failed.items():
        failures.add_metric([step], count)
    yield from (times, failures)


def _copies(connection: Connection, interval: float) -> Iterator[Metric]:
    health = GaugeMetricFamily("muniment_copies", "Copies, by what was last found.", labels=["target", "state"])
    overdue = GaugeMetricFamily("muniment_copies_overdue", "Copies that are overdue for audit.", labels=["target"])
    keys = (copies.c.target, copies.c.state)
    for target, state, count in connection.execute(select(*keys, func.count()).group_by(*keys)):
        health.add_metric([target, state], count)
    late = func.count().filter((copies.c.checked < time.time() - interval) | checked_in_the_future())
    for target, count in connection.execute(select(copies.c.target, late).group_by(copies.c.target)):
        overdue.add_metric([target], count)
    yield from (health, overdue)
