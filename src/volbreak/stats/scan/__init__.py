"""The scan, volbreak's own method: a multiscale search of many features of the day.

``search.search`` finds the changes in any daily series, ``description.describe`` says what each
one is, and ``segmentation`` joins the two for one stock's prices.
"""
