"""Calendar, cleaning, grids and checks: Polars frames in and out."""
