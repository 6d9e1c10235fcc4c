"""The filters, which analyse one step at a time."""
