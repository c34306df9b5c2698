from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.processing.malware import keep_from_staff, marked_files
from pipeline.processing.permissions import Permissions


@microservice("set-permissions")
def set_permissions(package: Package, options: StepOptions) -> Outcome:
    """Give the package the group and mode of the `permissions` settings, so that staff can edit it at the next gate.

    A file in which malware was found stays unreadable to them.
    """
    settings = package.settings.permissions
    infected = {file.path for file in marked_files(package)}
    for problem in keep_from_staff(package):
        package.warn(problem)
    closed = Permissions.of(settings).apply_to_tree(package.path, leave=infected)
    if not closed:
        return Outcome.success(f"Mode {settings.mode}{f', group {settings.group}' if settings.group else ''}.")
    said = f"Staff may be unable to change {counted(len(closed), 'item')} of another user's, such as {closed[-1]}."
    if settings.group is None:
        return Outcome.success(said)
    return Outcome.warning(f"{said} Have depositors write with the group {settings.group} and the umask 007.")
