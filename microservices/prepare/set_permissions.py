from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message, sentences
from pipeline.processing.malware import keep_from_staff, marked_files
from pipeline.processing.permissions import Permissions
from pipeline.settings.permissions import PermissionSettings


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
        return Outcome.success(_what_was_set(settings))
    said = Message(
        "permissions-not-ours",
        "Staff may be unable to change {count:# item|# items} of another user's, such as {path}.",
        count=len(closed),
        path=closed[-1],
    )
    if settings.group is None:
        return Outcome.success(said)
    advice = Message(
        "permissions-umask-advice",
        "Have depositors write with the group {group} and the umask 007.",
        group=settings.group,
    )
    return Outcome.warning(sentences(said, advice))


def _what_was_set(settings: PermissionSettings) -> Message:
    if settings.group:
        return Message(
            "permissions-set-with-group", "Mode {mode}, group {group}.", mode=settings.mode, group=settings.group
        )
    return Message("permissions-set", "Mode {mode}.", mode=settings.mode)
