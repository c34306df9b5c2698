"""External ids and extrinsic metadata. Software Heritage's own model is the judge of their manifests and ids."""

import datetime
from types import SimpleNamespace

import confluent_kafka
import pytest
from hypothesis import given
from hypothesis import strategies as st
from swh.model import git_objects, model
from swh.model.swhids import CoreSWHID

from pipeline.integrations.swh.messages import decode, is_intact, other_tombstone
from pipeline.integrations.swh.objects import Unusable
from tests.integrations.swh.making import MOMENT, encoded, history, message, running_journal

TOPICS = ["extid", "raw_extrinsic_metadata", "metadata_authority", "metadata_fetcher"]
AUTHORITY = model.MetadataAuthority(model.MetadataAuthorityType.FORGE, "https://forge.example.org/é\nx")
FETCHER = model.MetadataFetcher("a loader", "1.0")
ORIGIN = model.Origin("https://example.org/café")


def core(kind):
    return CoreSWHID.from_string(f"swh:1:{kind}:{'ab' * 20}")


def metadata(data=b'{"stars": 3}', date=MOMENT, target=None, **context):
    return model.RawExtrinsicMetadata(target or ORIGIN.swhid(), date, AUTHORITY, FETCHER, "json", data, **context)


def body(item):
    return getattr(git_objects, f"{item.object_type}_git_object")(item).partition(b"\0")[2]


@given(st.binary(max_size=9), st.datetimes(timezones=st.just(datetime.UTC)), st.integers(0, 3), st.booleans())
def test_the_ids_are_those_of_software_heritages_model(data, date, number, is_full):
    context = {"origin": ORIGIN.url, "visit": number + 1, "path": data, "snapshot": core("snp"), "release": core("rel")}
    context |= {"revision": core("rev"), "directory": core("dir")}
    about = metadata(data, date, core("cnt").to_extended(), **(context if is_full else {}))
    payload = {"payload_type": "disarchive", "payload": b"\n" * 20} if is_full else {}
    extid = model.ExtID("hg-nodeid", data, core("rev"), number, **payload)

    for item, name in ((about, str(about.swhid())), (extid, f"extid:{extid.id.hex()}")):
        row, _ = decode(*message(item))
        assert row[:3] == (name, "verified", body(item)) and is_intact(row)
        assert not is_intact(row._replace(body=row.body + b"x"))
        assert decode(*message(item)[:2], None)[0][:2] == (name, "tombstone")
        with pytest.raises(Unusable, match="claims to be"):
            decode(str(item.object_type), b"", encoded(item.to_dict() | {"id": bytes(20)}))


def test_older_messages_have_no_id_another_date_and_a_url_for_their_target():
    item, key = metadata(date=datetime.datetime(1969, 12, 31, 23, 59, 58, 500, datetime.UTC)), encoded({"target": "a"})
    date = {b"swhtype": "datetime", b"d": "1970-01-01T01:59:58.000500+02:00"}
    old = item.to_dict() | {"type": "origin", "target": ORIGIN.url, "discovery_date": date}
    del old["id"]
    row, _ = decode("raw_extrinsic_metadata", key, encoded(old))

    assert row[:2] == (str(item.swhid()), "verified")
    assert other_tombstone(row) == decode("raw_extrinsic_metadata", key, None)[0].name


@pytest.mark.slow
def test_a_group_that_has_read_the_other_topics_reads_these_when_they_appear(site, tmp_path):
    about, extid = metadata(), model.ExtID("hg-nodeid", b"\xff\n", core("rev"))
    items = [about, extid, AUTHORITY, FETCHER]
    with running_journal() as journal:
        site.configure(swh={"brokers": [journal.address], "objects_path": tmp_path / "objects"})
        journal.send(map(message, history(1, tmp_path / "objects")))
        first = site.run("swh", "pack", "--journal")
        assert first.status == 0 and all(f"swh.journal.objects.{topic}" in first.err for topic in TOPICS)

        journal.add_topics(TOPICS)
        journal.send(map(message, items))
        second = site.run("swh", "pack", "--journal")
        assert "Packed 4 objects in 1 pack; 0 were archived already" in second.out and "extid" not in second.err
        names = [site.run("swh", "list", item.object_type).out.strip() for item in items]
        got = [site.run("swh", "get", name).out.encode(errors="surrogateescape") for name in names]
        assert names[0] == str(about.swhid())
        assert got == [body(about), body(extid), message(AUTHORITY)[2], message(FETCHER)[2]]
        assert site.run("swh", "restore", names[0], tmp_path / "back").status == 2

        journal.send((*message(item)[:2], None) for item in items)
        assert site.run("swh", "pack", "--journal").status == 0
    assert all("withdrawn" in site.run("swh", "get", name).err for name in names)
    assert site.run("swh", "list", "extid").out == ""


@pytest.mark.slow
@pytest.mark.parametrize(("topic", "status"), [("extid", 0), ("revision", 3)])
def test_a_refusal_of_one_of_these_topics_does_not_stop_the_others(site, tmp_path, monkeypatch, topic, status):
    class Refused(confluent_kafka.Consumer):
        """Tansu has no access rules, so all that it gives of the topic becomes the error that Kafka gives."""

        def consume(self, *arguments):
            error = confluent_kafka.KafkaError(confluent_kafka.KafkaError.TOPIC_AUTHORIZATION_FAILED)
            return [
                SimpleNamespace(topic=got.topic, partition=got.partition, error=lambda: error)
                if got.topic().endswith(topic)
                else got
                for got in super().consume(*arguments)
            ]

    monkeypatch.setattr(confluent_kafka, "Consumer", Refused)
    with running_journal() as journal:
        site.configure(swh={"brokers": [journal.address], "objects_path": tmp_path / "objects"})
        journal.add_topics(TOPICS)
        journal.send(map(message, history(1, tmp_path / "objects")))
        result = site.run("swh", "pack", "--journal")

    assert result.status == status
    assert status or ("Packed 9 objects" in result.out and "may not: swh.journal.objects.extid" in result.err)
