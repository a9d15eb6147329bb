"""The one reader of recordings."""
