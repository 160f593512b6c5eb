"""Forecasts of dated sessions: the next one, and all past ones in a backtest."""
