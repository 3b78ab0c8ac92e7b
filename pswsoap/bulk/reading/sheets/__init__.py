"""A reader for each kind of workbook. They run only in the process that `__main__` starts."""
