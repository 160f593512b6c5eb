"""Switch off the telemetry of Prefect and Great Expectations."""

import os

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
