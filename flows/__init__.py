"""Prefect flows: the order of the steps."""

from volbreak.utils.privacy import switch_off_telemetry

switch_off_telemetry()
