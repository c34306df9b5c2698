"""Bags whose manifests are written as other tools write them."""

import hashlib

from tests.support.site import make_tree


def plain_line(digest, path):
    return f"{digest}  {path}\n"


def write_bag(root, payload, line=plain_line, algorithm="sha256", tag_algorithm="sha256"):
    """A bag of this payload, which is bytes by name. `line` makes each line of both manifests."""

    def manifest(files, algorithm):
        return "".join(line(hashlib.new(algorithm, data).hexdigest(), path) for path, data in files.items()).encode()

    data = {f"data/{name}": content for name, content in payload.items()}
    tags = {
        "bagit.txt": b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n",
        f"manifest-{algorithm}.txt": manifest(data, algorithm),
    }
    return make_tree(root, data | tags | {f"tagmanifest-{tag_algorithm}.txt": manifest(tags, tag_algorithm)})
