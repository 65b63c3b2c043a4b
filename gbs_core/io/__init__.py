"""Files: what users give, and what gbs stores and shares."""
