"""Which tools this machine lacks, so that a file step can leave that work to a worker that has them."""

from collections.abc import Iterable

from pipeline.processing.media.tools import Tools
from pipeline.site import Site


def tools_lacked(site: Site, wanted: Iterable[str]) -> list[str]:
    tools = Tools(site)
    return [tool for tool in wanted if not tools.path(tool)]
