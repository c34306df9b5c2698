import pytest

from pipeline.site import Site
from tests.support.site import muniment


def write(site, text):
    (site.root / "etc/muniment.yml").write_text(text)


def test_the_shipped_settings_and_workflows_are_valid(tmp_path):
    assert muniment("init", tmp_path).status == 0
    assert muniment("--site", tmp_path, "workflow", "check").status == 0
    assert muniment("--site", tmp_path, "status", "--json").json == []


def test_init_overwrites_nothing(site):
    write(site, "# mine\n")

    assert muniment("init", site.root).status == 0
    assert (site.root / "etc/muniment.yml").read_text() == "# mine\n"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("antivirus:\n  adress: x\n", "muniment.yml:2: unknown setting 'antivirus.adress'. Did you mean 'address'?"),
        (
            "\nantivirus:\n  engine: norton\n",
            "muniment.yml:3: setting 'antivirus.engine': it should be 'clamd' or 'none'",
        ),
        ("engine:\n  settle: 5 parsecs\n", "muniment.yml:2: setting 'engine.settle'"),
        ("antivirus: none\n", "muniment.yml:1: antivirus must hold 'key: value' lines"),
    ],
)
def test_a_wrong_setting_gives_its_line(site, text, says):
    write(site, text)
    result = site.run("status")

    assert (result.status, result.out) == (2, "")
    assert says in result.err


def test_variables_override_the_file(site, monkeypatch):
    monkeypatch.setenv("MUNIMENT_SITE", str(site.root))
    monkeypatch.setenv("MUNIMENT_ENGINE__SETTLE", "2m")
    assert Site.open(site.root).settings.engine.settle == 120

    monkeypatch.setenv("MUNIMENT_ENGINE__SETLE", "2m")
    assert "MUNIMENT_ENGINE__SETLE: unknown setting 'engine.setle'. Did you mean 'settle'?" in muniment("status").err


def test_a_secret_comes_from_a_file_and_is_never_shown(site):
    (site.root / "etc/url").write_text("sqlite:///hunter2\n")
    write(site, "catalog:\n  url_file: etc/url\n")
    settings = Site.open(site.root).settings

    assert settings.catalog.url.get_secret_value() == "sqlite:///hunter2"
    assert "hunter2" not in repr(settings)


def test_a_folder_that_is_no_site_says_what_to_do(tmp_path):
    result = muniment("--site", tmp_path, "status")

    assert result.status == 2 and "muniment init" in result.err


def test_transport_options_keep_their_types(site):
    write(
        site,
        """celery:
  transport_options:
    region: eu-west-1
    visibility_timeout: 3600
    polling_interval: 0.5
    max_retries: 0
    confirm_publish: false
    quoted: "12"
    padded: 007
    queue_name_prefix: 2024
    sentinel_kwargs: {password: 123456, socket_timeout: 2}
    predefined_queues:
      muniment-normalize: {backoff_policy: {1: 10}}
    priority_steps: [0, 3]
""",
    )
    expected = {
        "region": "eu-west-1",
        "visibility_timeout": 3600,
        "polling_interval": 0.5,
        "max_retries": 0,
        "confirm_publish": False,
        "quoted": "12",
        "padded": "007",
        "queue_name_prefix": "2024",
        "sentinel_kwargs": {"password": "123456", "socket_timeout": 2},
        "predefined_queues": {"muniment-normalize": {"backoff_policy": {1: 10}}},
        "priority_steps": [0, 3],
    }
    assert repr(Site.open(site.root).settings.celery.transport_options) == repr(expected)


@pytest.mark.parametrize(
    ("suffix", "text", "expected"),
    [
        ("__MAX_RETRIES", "0", {"max_retries": 0}),
        ("__CONFIRM_PUBLISH", "True", {"confirm_publish": True}),
        ("__SEP", '"1"', {"sep": "1"}),
        ("__SEP", ":", {"sep": ":"}),
        ("__PRIORITY_STEPS", "[0, 3]", {"priority_steps": [0, 3]}),
        ("__RETRY_POLICY__TIMEOUT", "2.5", {"retry_policy": {"timeout": 2.5}}),
        ("__SENTINEL_KWARGS__PASSWORD", "{1", {"sentinel_kwargs": {"password": "{1"}}),
        ("", '{"a": 1, "b": {"c": "2", "d": true}}', {"a": 1, "b": {"c": "2", "d": True}}),
    ],
)
def test_transport_options_from_variables_keep_their_types(site, monkeypatch, suffix, text, expected):
    monkeypatch.setenv(f"MUNIMENT_CELERY__TRANSPORT_OPTIONS{suffix}", text)
    assert repr(Site.open(site.root).settings.celery.transport_options) == repr(expected)
