"""What doctor says of plug-ins."""

import pytest

CHECKS = """
def unreachable(site):
    raise Unavailable("The robot does not answer.")

a = doctor_check("sound")(lambda site: Outcome.success(f"It knows {site.root.name}."))
b = doctor_check("idle")(lambda site: Outcome.skipped("It is not set up."))
c = doctor_check("slow")(lambda site: Outcome.warning("It is slow."))
d = doctor_check("faulty")(lambda site: 1 / 0)
e = doctor_check("silent")(lambda site: None)
f = doctor_check("down")(lambda site: Outcome.unavailable("Start it."))
g = doctor_check("robot")(unreachable)
"""
CLASHES = """
step = microservice("store-aip")(lambda package, options: Outcome.success())
code = ErrorCode("step-timeout", meaning="Theirs.", remedy="Theirs.")
check = doctor_check("sound")(lambda site: Outcome.success())
class One(PluginSettings, section="robot"): pass
class Other(PluginSettings, section="robot"): pass
"""


@pytest.mark.slow
def test_each_check_is_run_and_each_fault_of_a_plugin_is_named(site, install):
    install.module(CHECKS)
    install.module("import a_missing_library", "broken")
    install.module(CLASHES, "clashing")
    result = site.run("doctor")

    assert result.status == 1
    for line in (
        "ok       sound: It knows site.",
        "skipped  idle: It is not set up.",
        "warning  slow: It is slow.",
        "problem  faulty: The check failed: ZeroDivisionError",
        "problem  silent: The check failed: TypeError('A check must return an Outcome",
        "problem  down: Start it.",
        "problem  robot: The robot does not answer.",
        "problem  plug-ins: The steps in broken cannot be loaded: ModuleNotFoundError",
        "problem  plug-ins: clashing has a second step named 'store-aip'",
        "problem  plug-ins: clashing has a second settings section named 'robot'",
        "problem  plug-ins: clashing has a second check named 'sound'",
        "problem  plug-ins: A plug-in declares the error code 'step-timeout'",
    ):
        assert result.out.count(line) == 1, result.out
