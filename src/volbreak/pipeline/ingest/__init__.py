"""Sources to ``raw_prices``. Start at ``stage``.

``catalog`` chooses the sources, ``worker`` reads a batch of files, ``tables`` streams a table, and
``stage`` stores the rows.
"""
