"""Seeded properties of the name handling, the parsers and the zip writer."""

import hashlib
import os
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from pipeline.base.names import NamePool, folded, safe_name
from pipeline.base.text import decode, readable
from pipeline.base.xml_text import escape
from pipeline.base.yaml_file import parse_yaml
from pipeline.errors import FileProblem
from pipeline.formats.metadata.checksum_list import read_checksum_list
from pipeline.formats.stored_zip import ZipMember, write_zip

names = st.one_of(st.binary(min_size=1, max_size=255).map(os.fsdecode), st.text(min_size=1, max_size=120))


@given(names)
def test_a_safe_name_is_short_plain_and_stays_as_it_is(name):
    safe = safe_name(name)

    assert 0 < len(safe.encode()) <= 255
    assert not set(safe) & set('<>:"/\\|?*%\n\r\0') and safe == safe.strip() and not safe.endswith(".")
    assert safe_name(safe) == safe


@given(st.lists(st.text("aAéÉ:?-1.\u0301", min_size=1, max_size=4)))
def test_two_names_never_merge(wanted):
    pool = NamePool()

    assert len({folded(pool.claim(safe_name(name))) for name in wanted}) == len(wanted)


@given(names)
def test_any_name_is_text_in_xml_and_on_a_terminal(name):
    element = etree.fromstring(f'<a b="{escape(name)}">{escape(name)}</a>'.encode())

    assert (len(element), element.text) == (0, element.get("b"))
    assert not name.isprintable() or element.text == name
    assert len(readable(name).encode().splitlines()) == 1


@given(st.text("abé€ 1\n", min_size=1), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]))
def test_saved_text_reads_back(text, encoding):
    assert decode(text.encode(encoding)).text == text


paths = st.text("abé字./", min_size=1, max_size=12)
claims = st.tuples(st.binary(min_size=16, max_size=16).map(bytes.hex), paths)
unreadable_lines = st.tuples(st.none(), st.one_of(paths, paths.map(lambda path: f"{'0' * 31}  {path}")))


@given(st.lists(claims | unreadable_lines, min_size=1, max_size=8), st.sampled_from(["\n", "\r\n", "\r"]))
def test_each_line_of_a_checksum_list_is_read_or_reported(written, end):
    text = "".join(f"{digest}  {rest}{end}" if digest else rest + end for digest, rest in written)

    read = list(read_checksum_list(text.encode(), "md5"))

    assert read == [(number, digest, rest) for number, (digest, rest) in enumerate(written, 1)]


@given(st.binary(max_size=200))
def test_no_bytes_hide_the_line_that_follows_them_in_a_checksum_list(noise):
    # A mark or zero bytes at the start would make the whole list UTF-16.
    data = b"# " + noise.replace(b"\0", b"") + b"\n" + b"a" * 32 + b"  last.txt"

    *_, last = read_checksum_list(data, "md5")

    assert (last.digest, last.path) == ("a" * 32, "last.txt")


def test_yaml_is_read_or_refused_with_its_file():
    seen = set()

    @given(st.text("a: -[]{}&*<!|>#'\"\n\t1", max_size=40))
    def attempt(text):
        try:
            assert isinstance(parse_yaml(text, "f.yml").value, str | list | dict | None)
            seen.add("read")
        except FileProblem as problem:
            assert problem.file == "f.yml" and problem.cause
            seen.add("refused")

    attempt()

    assert seen == {"read", "refused"}


@given(st.dictionaries(st.text("abé字", min_size=1, max_size=8), st.binary(max_size=300), max_size=6))
def test_zipfile_reads_what_we_write(contents):
    with tempfile.TemporaryDirectory() as scratch:
        members = [ZipMember("folder/")]
        for name, data in contents.items():
            Path(scratch, name).write_bytes(data)
            members.append(ZipMember(name, f"{scratch}/{name}", len(data), hashlib.sha256(data).hexdigest()))

        assert write_zip(Path(scratch, "out.zip"), members) == []
        with zipfile.ZipFile(Path(scratch, "out.zip")) as archive:
            assert {name: archive.read(name) for name in archive.namelist()} == contents | {"folder/": b""}


@pytest.mark.slow
def test_a_zip_can_hold_more_than_65535_members(tmp_path):
    write_zip(tmp_path / "many.zip", [ZipMember(f"{number}/") for number in range(66_000)])

    assert len(zipfile.ZipFile(tmp_path / "many.zip").namelist()) == 66_000
