"""Files and frames to rows of symbol, time and price. Start at ``read``.

1. Bytes to tables of cells: ``containers``, ``delimited``, ``tables``, and ``parts`` over them.
2. Which column is what: ``plan``, with ``roles``, ``columns``, ``wide`` and ``vendors``.
3. Cells to values: ``rows``, with ``timestamps``, ``dates``, ``prices`` and ``codes``.
4. What the rows show: ``activity`` gathers it for ``bar_times``, ``time_zone`` and ``exchange``.
"""
