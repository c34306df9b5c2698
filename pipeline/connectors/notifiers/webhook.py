"""Posts a notice as JSON."""

import hmac
import json

from pipeline.connectors.notifiers.notifier import Undelivered
from pipeline.connectors.notifiers.web_request import request, server_of
from pipeline.model.notice import Notice
from pipeline.settings.notifications import WebhookSettings


class Webhook:
    def __init__(self, settings: WebhookSettings) -> None:
        self._settings, self.timeout = settings, settings.timeout
        self._url = settings.url.get_secret_value()

    def check(self) -> str:
        status = request(self._settings, "OPTIONS", self._url, {}).status_code
        return f"{server_of(self._url)} answers (HTTP {status} to OPTIONS). Nothing was posted."

    def send(self, address: str, notice: Notice, again: bool) -> None:
        body, headers = json.dumps(vars(notice)).encode(), {"Idempotency-Key": notice.id}
        if secret := self._settings.secret:
            signature = hmac.new(secret.get_secret_value().encode(), body, "sha256").hexdigest()
            headers["X-Muniment-Signature"] = f"sha256={signature}"
        if (status := request(self._settings, "POST", self._url, headers, body).status_code) >= 400:
            raise Undelivered(f"{server_of(self._url)} refused it (HTTP {status}). Check notifications.webhook.")
