"""The records of summary.json are in `gbs_core.infer.records`."""

from gbs_core.infer.records import Summary

__all__ = ["Summary"]
