"""Studies, the store, and the readers of other formats."""
