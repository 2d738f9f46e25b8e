"""Pickles from earlier releases name this module, as they do `_trs.result` and `_pca.api`. So all three stay."""

from ._data.result import Iterate, Result, Status

__all__ = ["Iterate", "Result", "Status"]
