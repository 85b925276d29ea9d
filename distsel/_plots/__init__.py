"""Plots. Each draws plain arrays and tables on a matplotlib figure; names are never markup."""
