"""The detector that follows K from slot to slot."""
