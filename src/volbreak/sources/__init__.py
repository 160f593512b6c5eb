"""What there is to read, and whether it has changed. ``readers`` makes rows of it.

``discovery`` turns paths and URLs into sources. Each meets the interface in ``base``: a local file
in ``files``, an object in ``objects``, and a table in ``databases`` or ``delta``.
"""
