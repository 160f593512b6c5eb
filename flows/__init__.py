"""Prefect flows. Start at ``stages``, which lists what each of them goes through."""
