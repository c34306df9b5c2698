from pipeline.storage.aip.index_page import write_index
from pipeline.storage.aip.store import Store
from tests.support.site import make_tree


def test_an_aip_has_one_row_though_the_page_is_written_anew_while_it_is_stored(site, tmp_path, monkeypatch):
    put = Store.put

    def put_beside_a_worker_that_writes_the_page(store, *arguments, **named):
        copy = put(store, *arguments, **named)
        write_index(store)
        return copy

    monkeypatch.setattr(Store, "put", put_beside_a_worker_that_writes_the_page)

    package = site.ingest(make_tree(tmp_path / "lettres d'été", {"a.txt": "one"}))

    assert (site.root / "store/index.html").read_text().count(f"<code>{package['id']}</code>") == 1
