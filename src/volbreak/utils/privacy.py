"""Keep traffic on this machine: no telemetry, and no proxy for calls to loopback."""

import os

LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")

_PROXIES = ["http_proxy", "https_proxy", "all_proxy", "ws_proxy", "wss_proxy", "socks_proxy"]
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}


def switch_off_telemetry() -> None:
    """Call before Prefect or Great Expectations is imported. What the user has set stays."""
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)


def bypass_proxy_for_loopback() -> None:
    """Exempt loopback from any proxy in the environment. Other hosts still go through it."""
    if not any(os.environ.get(name) for name in _PROXIES + [name.upper() for name in _PROXIES]):
        return
    # Where both spellings are set, libraries take the one in lower case.
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if listed.strip() != "*":
        hosts = dict.fromkeys([*filter(None, map(str.strip, listed.split(","))), *LOOPBACK_HOSTS])
        os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(hosts)))
