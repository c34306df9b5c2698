"""One client's connection: framing, TLS negotiation, login, and the calls that python-irodsclient makes."""

import base64
import hashlib
import html
import json
import os
import re
import struct

from irods.api_number import api_number

from tests.support.irods.access import USERS
from tests.support.irods.zone import USER, ZONE, Refused

_CALLS = {number: name.rpartition("_")[0].lower() for name, number in api_number.items()}


def values(xml, tag):
    """By pattern, since iRODS puts control characters in its XML."""
    found = re.findall(f"<{tag}>(.*?)</{tag}>", xml, re.DOTALL)
    return [text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&") for text in found]


def value(xml, tag):
    return next(iter(values(xml, tag)), "")


def options_in(xml):
    pairs = "".join(re.findall("<KeyValPair_PI>.*?</KeyValPair_PI>", xml, re.DOTALL))
    return dict(zip(values(pairs, "keyWord"), values(pairs, "svalue"), strict=True))


def element(name, inner="", **fields):
    escaped = {tag: html.escape(str(text)).replace("&#x27;", "&apos;") for tag, text in fields.items()}
    return f"<{name}>" + "".join(f"<{tag}>{text}</{tag}>\n" for tag, text in escaped.items()) + f"{inner}</{name}>\n"


class Agent:
    def __init__(self, server, connection):
        self.server, self.zone, self.socket = server, server.zone, connection
        self.handles, self.cursors, self.challenge, self.logged_in = {}, {}, os.urandom(32).hex(), False
        self.user = USER

    def serve(self):
        try:
            self._greet()
            while (request := self._receive())[0] == "RODS_API_REQ":
                self._answer(_CALLS[request[1]], *request[2:])
            if self.server.tls:
                self.socket.unwrap()
        except (EOFError, OSError):
            pass
        finally:
            with self.server.lock:
                for handle in self.handles.values():
                    self.zone.close(handle, cut=True)
            self.socket.close()

    def _greet(self):
        xml = self._receive()[2]
        self.server.hang_if_silent()
        secure = False
        if "request_server_negotiation" in value(xml, "option"):
            policy = "CS_NEG_REQUIRE" if self.server.tls else "CS_NEG_REFUSE"
            self._send(element("CS_NEG_PI", status=1, result=policy), kind="RODS_CS_NEG_T")
            secure = "CS_NEG_USE_SSL" in self._receive()[2]
        if secure != bool(self.server.tls):
            raise EOFError
        self._send(element("Version_PI", status=0, relVersion="rods5.0.2", apiVersion="d"), kind="RODS_VERSION")
        if secure:
            self.socket = self.server.tls.wrap_socket(self.socket, server_side=True)
            self._header()
            self._exactly(int(value(self._header(), "msgLen")))

    def _answer(self, call, xml, data):
        self.server.hang_if_silent()
        fault = self.server.take_fault(call)
        if fault == "hang":
            self.server.hang()
        if fault == "corrupt":
            data = bytes([data[0] ^ 1]) + data[1:]
        try:
            if not self.logged_in and call != "authentication":
                raise Refused("SYS_NO_API_PRIV")
            if isinstance(fault, int):
                raise Refused(fault)
            with self.server.lock:
                self.zone.user = self.user
                try:
                    reply = getattr(self, call)(xml, data) or {}
                finally:
                    self.zone.user = USER
        except Refused as refusal:
            reply = {"number": refusal.code}
        if fault == "drop":
            raise EOFError
        self._send(**reply, cut=fault == "cut")

    def authentication(self, xml, _):
        request = json.loads(base64.b64decode(value(xml, "buf")))
        if request["next_operation"] == "auth_agent_auth_request":
            if request["scheme"] == "pam_password" and request.pop("a_pw") != self.server.password:
                raise Refused("PAM_AUTH_PASSWORD_FAILED")
            request["request_result"] = self.challenge if request["scheme"] == "native" else self.server.password
        else:
            digest = hashlib.md5(self.challenge.encode() + self.server.password.encode().ljust(50, b"\0")).digest()
            if request["user_name"] not in USERS or request["zone_name"] != ZONE:
                raise Refused("CAT_INVALID_USER")
            if base64.b64decode(request["digest"]) != digest.replace(b"\0", b"\1"):
                raise Refused("CAT_INVALID_AUTHENTICATION")
            self.logged_in, self.user = True, request["user_name"]
        body = json.dumps(request).encode()
        return {"xml": element("BinBytesBuf_PI", buflen=len(body), buf=base64.b64encode(body).decode())}

    def gen_query(self, xml, _):
        selected, _, where = xml.partition("<InxIvalPair_PI>")[2].partition("<InxValPair_PI>")
        columns = [int(number) for number in values(selected, "inx")]
        page, cursor = int(value(xml, "maxRows")), int(value(xml, "continueInx"))
        if cursor and cursor not in self.cursors:
            raise EOFError  # The real agent dies when it is asked for a cursor of another connection.
        conditions = zip(map(int, values(where, "inx")), values(where, "svalue"), strict=True)
        rows = self.cursors.pop(cursor) if cursor else self.zone.query(columns, conditions)
        rows, rest = rows[:page], rows[page:]
        if not rows:
            raise Refused("CAT_NO_ROWS_FOUND")
        cursor = (cursor or max(self.cursors, default=0) + 1) if rest else 0
        if rest:
            self.cursors[cursor] = rest
        results = "".join(
            element(
                "SqlResult_PI", "".join(element("v", value=row[i])[3:-5] for row in rows), attriInx=column, reslen=1
            )
            for i, column in enumerate(columns)
        )
        counts = {"rowCnt": len(rows), "attriCnt": len(columns), "continueInx": cursor, "totalRowCount": 0}
        return {"xml": element("GenQueryOut_PI", results, **counts)}

    def coll_create(self, xml, _):
        self.zone.make_collection(value(xml, "collName"), "recursiveOpr" in options_in(xml))

    def rm_coll(self, xml, _):
        options = options_in(xml)
        self.zone.remove_collection(value(xml, "collName"), "recursiveOpr" in options, "forceFlag" in options)

    def data_obj_open(self, xml, _):
        opener = self.zone.open_to_write if int(value(xml, "openFlags")) & 3 else self.zone.open_to_read
        number = max(self.handles, default=2) + 1
        self.handles[number] = opener(value(xml, "objPath"), options_in(xml))
        return {"number": number}

    def data_obj_read(self, xml, _):
        data = self._handle(xml).read(int(value(xml, "len")))
        return {"number": len(data), "data": data}

    def data_obj_write(self, xml, data):
        if self.zone.full:
            raise Refused(-513028)
        return {"number": self._handle(xml).stream.write(data)}

    def data_obj_lseek(self, xml, _):
        offset = self._handle(xml).stream.seek(int(value(xml, "offset")), int(value(xml, "whence")))
        return {"xml": element("fileLseekOut_PI", offset=offset)}

    def data_obj_close(self, xml, _):
        self._handle(xml)
        self.zone.close(self.handles.pop(int(value(xml, "l1descInx"))))

    def data_obj_chksum(self, xml, _):
        path, options = value(xml, "objPath"), options_in(xml)
        if "verifyChksum" not in options:
            return {"xml": element("STR_PI", myStr=self.zone.checksum(path, "forceChksum" in options))}
        if findings := self.zone.verify(path):
            code = Refused("CHECK_VERIFICATION_RESULTS").code
            return {"number": code, "xml": element("STR_PI", myStr=json.dumps(findings))}
        return None

    def data_obj_rename(self, xml, _):
        self.zone.move(*values(xml, "objPath"))

    def data_obj_unlink(self, xml, _):
        self.zone.unlink(value(xml, "objPath"), "forceFlag" in options_in(xml))

    def data_obj_repl(self, xml, _):
        path, options = value(xml, "objPath"), options_in(xml)
        if "all" in options:
            self.zone.update_replicas(path, options["replNum"])
        else:
            self.zone.replicate(path, options.get("destRescName", "demoResc"))

    def mod_avu_metadata(self, xml, _):
        verb, kind, path, *avu = (value(xml, f"arg{number}") for number in range(6))
        self.zone.change_avu(verb, kind, path, tuple(avu))

    def mod_access_control(self, xml, _):
        path, level, name = (value(xml, tag) for tag in ("path", "accessLevel", "userName"))
        self.zone.change_access(path, level, name, recursive=value(xml, "recursiveFlag") == "1")

    def _handle(self, xml):
        if (number := int(value(xml, "l1descInx"))) not in self.handles:
            raise Refused("BAD_INPUT_DESC_INDEX")
        return self.handles[number]

    def _exactly(self, size):
        data = bytearray()
        while len(data) < size:
            if not (more := self.socket.recv(min(size - len(data), 1 << 20))):
                raise EOFError
            data += more
        return bytes(data)

    def _header(self):
        return self._exactly(struct.unpack(">i", self._exactly(4))[0]).decode()

    def _receive(self):
        header = self._header()
        xml, _, data = (self._exactly(int(value(header, part))) for part in ("msgLen", "errorLen", "bsLen"))
        return value(header, "type"), int(value(header, "intInfo")), xml.decode(), data

    def _send(self, xml="", number=0, data=b"", kind="RODS_API_REPLY", cut=False):
        body = xml.encode()
        header = element("MsgHeader_PI", type=kind, msgLen=len(body), errorLen=0, bsLen=len(data), intInfo=number)
        self.socket.sendall(struct.pack(">i", len(header)) + header.encode() + body + data[: len(data) // (1 + cut)])
        if cut:
            raise EOFError
