"""The device line's bus. docs/polling.md says how it tells which request a reply belongs to."""
