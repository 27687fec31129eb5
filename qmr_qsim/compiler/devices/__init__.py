"""Layout, routing and native gates for a device."""
