"""What a finished study shows: figures, tables, report.html and the verdict in the terminal."""
