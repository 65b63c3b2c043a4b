"""Users' files, as people save them. Each format's library is imported on first use."""
