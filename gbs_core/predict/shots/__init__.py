"""Click patterns, drawn shot by shot."""
