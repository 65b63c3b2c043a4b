"""It only keeps an import path that the manual of gbs 0.3 gave."""
