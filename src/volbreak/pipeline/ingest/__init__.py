"""Files to ``raw_prices``. Start at ``stage``.

``catalog`` chooses the files, ``worker`` reads a batch of them, and ``stage`` stores the rows.
"""
