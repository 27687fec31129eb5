"""The reduction passes, one file or folder each. `driver.PASSES` lists them in order."""
