"""Cleaning, resampling and checks: Polars frames in and out."""
