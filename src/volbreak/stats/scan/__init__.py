"""The scan, volbreak's own method. It searches the level, the broad shape and narrow windows apart.

``search`` finds the steps in some daily ``features``, ``narrow`` runs it for each time of day, and
``changes`` joins the steps that coincide. ``segmentation`` applies that to one stock's prices.
"""
