"""The stages' steps as Prefect tasks."""

from volbreak.utils.privacy import switch_off_telemetry

switch_off_telemetry()
