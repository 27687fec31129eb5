"""The choice between reduced and unreduced circuits, their validation, and the report."""
