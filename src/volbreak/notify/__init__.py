"""Send a digest of a run's news and problems to Apprise URLs. Start at ``outbox``."""
