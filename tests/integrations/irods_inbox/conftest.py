import pytest

from tests.integrations.irods_inbox.staging import Archive
from tests.support.vitam import running_vitam


@pytest.fixture
def archive(site, zone, tmp_path):
    with running_vitam(tmp_path / "vitam") as vitam:
        made = Archive(site, zone, vitam)
        yield made
        made.close()
