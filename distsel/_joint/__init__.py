"""Joint penalized fits of several studies: the composite MCP with SELO, and its rivals."""
