"""From circuits to values, with or without the noise of a device."""
