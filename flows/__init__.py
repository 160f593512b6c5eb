"""Prefect flows: the order of the steps."""

from volbreak.privacy import switch_off_telemetry

switch_off_telemetry()
