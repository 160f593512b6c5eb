"""Prefect tasks: one thin step each."""

from volbreak.utils.privacy import switch_off_telemetry

switch_off_telemetry()
